"""The offline design, the monitor, and the runtime that places and supervises agents."""
