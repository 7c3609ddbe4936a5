"""What a rule is worth: cross-fitting, estimands, AIPW scores, their interval, and diagnostics."""
