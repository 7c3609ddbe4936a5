"""Censored and lost outcomes, made plain."""
