"""How much a design bears: exactly for the paper's law, and by simulation for anything else.

The package is not called `margins`, since that name would hide the function `hetsync.margins`.
"""
