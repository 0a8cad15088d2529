"""A live run's monitor, and the log of what arrived when."""
