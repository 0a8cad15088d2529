"""The user's own classes: loading them, sending them, and recognising them again."""
