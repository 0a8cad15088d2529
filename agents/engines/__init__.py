"""Engines: the arithmetic of one round. All give the same bits."""
