"""The run folder. docs/formats.md describes every file in it."""
