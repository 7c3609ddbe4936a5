"""From a table and the call's arguments to a study, and the blueprint that reads new data."""
