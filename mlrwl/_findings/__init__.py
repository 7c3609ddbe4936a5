"""What a result knows, as records, tables and sentences."""
