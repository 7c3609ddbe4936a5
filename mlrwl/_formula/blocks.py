"""A run of design columns as a product of coded factors, and one coding in terms of another."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from mlrwl._core.arrays import Floats
from mlrwl._formula.factors import Factor


@dataclass(frozen=True, eq=False)
class Part:
    """One factor of a product."""

    factor: Factor
    contrasts: Floats | None = None
    """(levels, columns). None for numbers."""
    ends: tuple[float, ...] = ()
    """Of a number with two values: the one that is coded 0, and the one that is coded 1."""

    @property
    def width(self) -> int:
        return self.factor.width if self.contrasts is None else self.contrasts.shape[1]

    @cached_property
    def table(self) -> Floats:
        """The columns at each level or end, if any, and last at a gap if those are filled."""
        fill = self.factor.fill
        if self.contrasts is None:
            return self.of(np.reshape([*self.ends, *fill], (-1, self.width)))
        return np.vstack([self.contrasts, fill @ self.contrasts]) if fill else self.contrasts

    def of(self, value: Any) -> Floats:
        """(n, width). A gap among levels has the code -1, which picks the table's last row."""
        if self.contrasts is not None:
            return self.table[value.codes]
        return (value - self.ends[0]) / (self.ends[1] - self.ends[0]) if self.ends else value

    @property
    def coordinates(self) -> Floats:
        """The columns in terms of a constant, and then the numbers or all levels but the first."""
        if self.contrasts is not None:
            return np.vstack([self.contrasts[:1], self.contrasts[1:] - self.contrasts[0]])
        if self.ends:
            return np.array([[-self.ends[0]], [1.0]]) / (self.ends[1] - self.ends[0])
        return np.eye(self.width + 1, self.width, -1)


Block = tuple[Part, ...]
"""Its columns are all products of one column of each part, the first part changing fastest."""


def width_of(block: Block) -> int:
    return math.prod(part.width for part in block)


def columns_of(block: Block, values: Mapping[str, Any]) -> Floats:
    """(n, width), from each factor's value by its code."""
    with np.errstate(over="ignore", invalid="ignore"):
        return reduce(_cross, (part.of(values[part.factor.code]) for part in block))


def _cross(first: Floats, second: Floats) -> Floats:
    return (first[:, None, :] * second[:, :, None]).reshape(len(first), -1)


def change_of_basis(basis: Sequence[Block], others: Sequence[Block]) -> Any:
    """The sparse A with ``others = [1, basis] @ A`` for any patient, seen in the fit or not."""
    monomials: dict[frozenset[tuple[str, int]], int] = {}
    known, wanted = [_expanded(blocks, monomials) for blocks in ([(), *basis], [(), *others])]
    known.resize(len(monomials), known.shape[1])
    solved = spsolve(known.tocsc(), sparse.hstack([wanted, wanted.tocsc()[:, :1]], format="csc"))
    # The constant stands twice, since scipy would answer for one column with a vector.
    return sparse.csr_matrix(solved[:, 1:-1])


def _expanded(blocks: Sequence[Block], monomials: dict[frozenset[tuple[str, int]], int]) -> Any:
    """Each column as a sum of products of its parts' coordinates, which are numbered as met."""
    rows, columns, values, start = [], [], [], 0
    for block in blocks:
        matrix: Floats = np.ones((1, 1))
        atoms = []
        for part in reversed(block):
            used = np.flatnonzero((coordinates := part.coordinates).any(axis=1))
            matrix = np.kron(matrix, coordinates[used])
            atoms.append([(part.factor.code, j) for j in used.tolist()])
        products = (frozenset(atom for atom in each if atom[1]) for each in product(*atoms))
        numbers = np.array([monomials.setdefault(each, len(monomials)) for each in products])
        row, column = np.nonzero(matrix)
        rows.append(numbers[row])
        columns.append(start + column)
        values.append(matrix[row, column])
        start += matrix.shape[1]
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.coo_matrix(entries, shape=(len(monomials), start))
