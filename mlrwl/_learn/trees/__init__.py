"""Finding the shallow tree whose leaves lose least."""
