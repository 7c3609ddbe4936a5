"""Size limits. Each lies above real use, and is checked before the allocation it guards."""

from collections.abc import Iterable, Sequence

from mlrwl._core.errors import DataError, FormulaError
from mlrwl._core.phrases import quote

TREATMENTS = 20
ROWS_BY_COMBINATIONS = 100_000_000
DESIGN_COLUMNS = 2_000
ROWS_BY_COLUMNS = 300_000_000
FORMULA_CHARACTERS = 100_000
FORMULA_TERMS = 10_000
"""Terms written or implied, before repeats and removed terms are taken out."""
NESTING = 100
FACTORS_IN_TERM = 8
BASIS_COLUMNS = 100
"""Columns of one spline or polynomial."""
CONTRAST_CELLS = 20_000_000
"""Combinations times treatment contrasts, when extrapolating."""
LISTED_COMBINATIONS = 256
"""Combinations that allowed="all" lists one by one."""
CONTRASTS = 1_400
"""Effects of a fit past that many combinations: enough for triples of 20 treatments."""
COMBINATIONS = 100_000
CONTRAINDICATIONS = 200
NAME_CHARACTERS = 10_000
"""In the name of one column, level or treatment."""
LABEL_CHARACTERS = 20_000_000
"""In the names of all design columns, or in the labels of all combinations."""
EXPRESSION_CHARACTERS = 500_000
"""In all the distinct expressions of a fit."""
OPERANDS = 2_000
"""Columns that one expression holds at once, a spline counting as the widest one."""

FEWEST_ROWS = 20
FEWEST_CLUSTERS = 5


def check_design(rows: int, columns: int) -> None:
    """Refuse a design that has, or would have, too many columns or cells."""
    if columns > DESIGN_COLUMNS:
        raise FormulaError(
            f"The formula needs at least {columns:,} design columns; the limit is "
            f"{DESIGN_COLUMNS:,}. Use fewer terms, or merge the levels of large factors."
        )
    if rows * columns > ROWS_BY_COLUMNS:
        raise DataError(
            f"{rows:,} rows by {columns:,} design columns is past the limit of "
            f"{ROWS_BY_COLUMNS:,} cells. Use fewer terms, or fewer rows at a time."
        )


def check_names(names: Iterable[str]) -> None:
    """Refuse a name so long that the tables which repeat it would be too large."""
    if len(longest := max(names, key=len, default="")) > NAME_CHARACTERS:
        raise DataError(
            f"The name or level {quote(longest)} has {len(longest):,} characters; the limit is "
            f"{NAME_CHARACTERS:,}. Shorten it, or leave out a column of free text."
        )


def check_labels(combinations: int, treatments: Sequence[str]) -> None:
    """Refuse more combinations than can be given labels."""
    if combinations > COMBINATIONS or combinations * sum(map(len, treatments)) > LABEL_CHARACTERS:
        raise DataError(
            f"{combinations:,} combinations are past the limit of {COMBINATIONS:,}, or of "
            f"{LABEL_CHARACTERS:,} characters in their labels. Use fewer, or shorter names."
        )


def check_combinations(rows: int, combinations: int) -> None:
    """Refuse a study whose table of scores, one per row and combination, would be too large."""
    if rows * combinations > ROWS_BY_COMBINATIONS:
        raise DataError(
            f"{rows:,} rows by {combinations:,} combinations is past the limit of "
            f"{ROWS_BY_COMBINATIONS:,} cells. Use fewer treatments, or a sample of the rows."
        )
