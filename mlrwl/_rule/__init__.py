"""A fitted rule: its basis, its kernel, and how scores become a recommendation."""
