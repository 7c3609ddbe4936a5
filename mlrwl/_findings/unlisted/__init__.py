"""The findings and answers of a fit whose combinations are too many to list."""
