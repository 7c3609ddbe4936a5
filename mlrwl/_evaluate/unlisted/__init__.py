"""Judging a rule over unlisted combinations, contrast by contrast and not arm by arm."""
