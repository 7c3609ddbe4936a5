"""Noticing studies that are well formed and probably not what was meant."""
