"""The lengths that arrays must have, from the blueprint that was read before them."""

from mlrwl._saved.field import Seen


def treatments(seen: Seen) -> int:
    return len(seen.blueprint.treatments)


def arms(seen: Seen) -> int:
    return len(seen.blueprint.labels)


def columns(seen: Seen) -> int:
    return len(seen.blueprint.columns)


def adjusted_columns(seen: Seen) -> int:
    return columns(seen) + len(seen.blueprint.extra_columns)


def past_rows(seen: Seen) -> int:
    """The bound below which a count of patients lies."""
    return seen.blueprint.rows_used + 1
