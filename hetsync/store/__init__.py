"""Run folders on disk. docs/formats.md describes every file in one."""
