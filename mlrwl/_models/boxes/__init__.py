"""The search for boxes of the covariates in which hardly anyone received something."""
