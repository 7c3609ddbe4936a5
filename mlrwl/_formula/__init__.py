"""Reading a formula, and building its design."""
