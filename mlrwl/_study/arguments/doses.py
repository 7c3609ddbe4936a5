"""The name of a column of doses, which stands for any of them wherever a treatment is named."""

from collections.abc import Sequence

from mlrwl._study.arguments.treatments import Treatment


def dose_columns(treatments: Sequence[Treatment]) -> dict[str, tuple[str, ...]]:
    """Each column of ``Arms`` whose treatments exclude each other, with their names.

    A treatment that has its column's name keeps it.
    """
    columns: dict[str, list[Treatment]] = {}
    for treatment in treatments:
        if treatment.source is not None:
            columns.setdefault(treatment.source, []).append(treatment)
    names, found = {treatment.name for treatment in treatments}, {}
    for column, own in columns.items():
        values = [value for treatment in own for value in treatment.given or ()]
        if column not in names and len(set(values)) == len(values):
            found[column] = tuple(treatment.name for treatment in own)
    return found
