"""All that starts, joins or calls Ray."""
