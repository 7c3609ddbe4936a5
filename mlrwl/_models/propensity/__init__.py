"""The probability of each combination, given the covariates."""
