"""Numba kernels, and the engine built on them. Only a run that uses them imports this."""
