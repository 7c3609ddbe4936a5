"""The covariates as standardised columns, and those columns in words."""
