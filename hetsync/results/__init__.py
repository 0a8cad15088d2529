"""A finished run: its arrays, traces, figures and exports."""
