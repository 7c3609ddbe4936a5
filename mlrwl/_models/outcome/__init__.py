"""The outcome model Q(x, a)."""
