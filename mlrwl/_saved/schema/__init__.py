"""What the newest format holds: each saved dataclass, field by field."""
