"""Users' files: scenarios, graphs and matrices, as the programs they use save them.

A reader never runs code from a file, and never guesses: where two readings fit, it stops and names
the key that settles it. The library behind a format is imported when that format is first read.
"""
