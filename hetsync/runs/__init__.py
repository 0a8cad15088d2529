"""One run: starting and resuming it, its folder, its result and its traces."""
