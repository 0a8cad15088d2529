"""Users' files: scenarios, graphs and matrices, as the programs they use save them.

`files` picks a file's format. Text tables and sheets become a `Table`, and `readings` decides what
graph a table holds. A reader never runs code from a file, says how it read the file, and refuses
where two readings fit equally well. A format's library is imported when the format is first read.
"""
