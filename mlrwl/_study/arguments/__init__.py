"""Reading the arguments that describe a study, before any row is dropped."""
