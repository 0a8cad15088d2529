"""The monitor, its verdict, and the choice of a number format."""
