"""Rules that choose among too many combinations to list."""
