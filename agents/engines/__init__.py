"""Engines: the arithmetic of one round. Any two that can run a protocol give the same bits."""
