"""Reading a table's columns, whatever library or program they came from."""
