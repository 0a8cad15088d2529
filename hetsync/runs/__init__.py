"""Starting a run, ticking it to its end, and summing it up."""
