"""Bases and kernels."""

from itertools import pairwise
from typing import Any, assert_never

import numpy as np

from mlrwl._rule.bases import (
    ATOM_KINDS,
    LOG,
    Basis,
    BumpBasis,
    Identity,
    JoinedBasis,
    KernelBasis,
    LogisticBasis,
    NetworkBasis,
    ProductBasis,
)
from mlrwl._rule.kernels import RBF, Linear, Poly
from mlrwl._rule.tree import LEAF, TreeBasis
from mlrwl._saved import kinds as k
from mlrwl._saved.field import Field, Seen
from mlrwl._saved.kinds import Kind, struct
from mlrwl._saved.schema.sizes import columns

# These bound what a small file can make predict allocate: it works on at least 256 rows at once,
# so a basis of the greatest width takes about 40 MB. No fit comes near any of them.
_DEEPEST_JOIN = 8
_LONGEST_PRODUCT = 32
_MOST_LAYERS = 8
_MOST_NODES = 1023
_WIDEST = 20_000


def width(basis: Basis, seen: Seen) -> int:
    """The number of a basis's functions."""
    match basis:
        case Identity():
            return columns(seen)
        case KernelBasis(points=rows) | BumpBasis(centres=rows):
            return len(rows)
        case ProductBasis():
            return len(basis.terms)
        case LogisticBasis():
            return basis.coef.shape[1]
        case TreeBasis():
            return len(basis.leaves)
        case NetworkBasis():
            return len(basis.biases[-1]) if basis.biases else columns(seen)
        case JoinedBasis():
            return sum(width(part, seen) for part in basis.parts)
    assert_never(basis)


def support_points(basis: Basis) -> int:
    """How many rows of patients' covariates a basis holds."""
    if isinstance(basis, JoinedBasis):
        return sum(map(support_points, basis.parts))
    return len(basis.points) if isinstance(basis, KernelBasis) else 0


def _outside_range(knot: Any, seen: Seen) -> bool:
    low, high = np.minimum(seen.low[seen.column], 0), np.maximum(seen.high[seen.column], 0)
    return ((knot < low) | (knot > high))[seen.kind == LOG].all()


def _layers_fit(network: NetworkBasis, seen: Seen) -> bool:
    widths = [columns(seen), *map(len, network.biases)]
    return [weight.shape for weight in network.weights] == list(pairwise(widths))


def _read_part(field: Field) -> Basis:
    field.require(field.where.count(".parts") <= _DEEPEST_JOIN, "not be nested so deeply")
    return BASIS.must("not be empty", width).read(field)


KERNEL = k.one_of(
    "kernel",
    "name",
    {
        "linear": struct(Linear),
        "rbf": struct(RBF, gamma=k.NUMBER),
        "poly": struct(Poly, degree=k.whole(), gamma=k.optional(k.NUMBER)),
    },
)
_POINTS = k.floats(None, lambda s: int(np.count_nonzero(s.scale)))
_PRODUCT = struct(
    ProductBasis,
    column=k.at_most(_WIDEST, k.ints(None, below=columns)),
    terms=k.at_most(_WIDEST, k.ints(None, None, low=-1, below=lambda s: len(s.column)))
    .must("hold short products", lambda terms, _: 1 <= terms.shape[1] <= _LONGEST_PRODUCT)
    # Rows are taken in blocks sized by the number of terms, so the atoms must be in proportion.
    .must("use the atoms that are listed", lambda terms, s: len(s.column) <= terms.size),
    high=k.floats(columns, finite=False),
    low=k.floats(columns, finite=False).must("not exceed high", lambda v, s: (v <= s.high).all()),
    kind=k.ints(lambda s: len(s.column), below=len(ATOM_KINDS)),
    knot=k.floats(lambda s: len(s.column)).must(
        "lie outside the range of a logarithm", _outside_range
    ),
)
_TREE = struct(
    TreeBasis,
    column=k.at_most(_MOST_NODES, k.ints(None, low=LEAF, below=columns)),
    cut=k.floats(lambda s: len(s.column)),
    sets=k.optional(
        k.floats(None, 2, None, finite=False).must(
            "bound the design's columns",
            lambda v, s: v.shape[2] <= columns(s) and (v > -np.inf).all(),
        )
    ),
)
_NETWORK = struct(
    NetworkBasis,
    weights=k.listed(k.floats(None, None), _MOST_LAYERS),
    biases=k.listed(k.at_most(_WIDEST, k.floats(None)), _MOST_LAYERS),
).must("have weights whose shapes fit its layers", _layers_fit)
_PARTS = k.listed(Kind(_read_part, lambda part: BASIS.dump(part)))

BASIS: Kind = k.one_of(
    "basis",
    "type",
    {
        "identity": struct(Identity),
        "kernel": struct(KernelBasis, kernel=KERNEL, scale=k.floats(columns), points=_POINTS),
        "product": _PRODUCT,
        "bumps": struct(BumpBasis, scale=k.floats(columns), centres=_POINTS),
        "logistic": struct(
            LogisticBasis, products=_PRODUCT, coef=k.floats(lambda s: len(s.products.terms), None)
        ),
        "tree": _TREE,
        "network": _NETWORK,
        "joined": struct(JoinedBasis, parts=_PARTS.must("not be empty", lambda parts, _: parts)),
    },
).must(f"have at most {_WIDEST} functions", lambda basis, s: width(basis, s) <= _WIDEST)
