"""Estimates, and everything that widens or casts doubt on their intervals."""
