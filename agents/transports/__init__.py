"""Transports: how bytes travel between actors."""
