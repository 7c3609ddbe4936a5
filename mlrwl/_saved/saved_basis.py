"""A basis and its kernel, to and from their saved form."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, assert_never

import numpy as np

from mlrwl._core.errors import InputError, SavedFileError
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
from mlrwl._rule.kernels import RBF, Kernel, Linear, Poly
from mlrwl._rule.tree import LEAF, TreeBasis
from mlrwl._saved.fields import Field

# These bound what a small file can make predict allocate: it works on at least 256 rows at once,
# so a basis of the greatest width takes about 40 MB. No fit comes near any of them.
_DEEPEST_JOIN = 8
_LONGEST_PRODUCT = 32
_MOST_LAYERS = 8
_MOST_NODES = 1023
_WIDEST_BASIS = 20_000


def kernel_state(kernel: Kernel) -> dict[str, Any]:
    if type(kernel) not in (Linear, RBF, Poly):
        raise SavedFileError(f"its kernel, a {type(kernel).__name__}, is not one of the package's")
    return {"name": kernel.name, **asdict(kernel)}


def read_kernel(field: Field) -> Kernel:
    name = field["name"].text()
    field["name"].require(name in ("linear", "rbf", "poly"), "be linear, rbf or poly")
    if name == "linear":
        return Linear()
    gamma = field["gamma"].optional(Field.number)
    degree = field["degree"].whole() if name == "poly" else 0
    try:
        return Poly(degree, gamma) if name == "poly" else RBF(gamma or 0.0)
    except InputError as error:
        raise SavedFileError(f"it is damaged: in {field.where}, {error}".rstrip(".")) from error


def support_points(basis: Basis) -> int:
    """How many rows of patients' covariates a basis holds."""
    if isinstance(basis, JoinedBasis):
        return sum(map(support_points, basis.parts))
    return len(basis.points) if isinstance(basis, KernelBasis) else 0


def basis_state(basis: Basis) -> dict[str, Any]:
    match basis:
        case Identity():
            return {"type": "identity"}
        case KernelBasis(kernel, points, scale):
            arrays = {"points": points.astype(float), "scale": scale.astype(float)}
            return {"type": "kernel", "kernel": kernel_state(kernel), **arrays}
        case ProductBasis(column, kind, knot, terms, low, high):
            whole = {"column": column, "kind": kind, "terms": terms}
            real = {"knot": knot, "low": low, "high": high}
            return {
                "type": "product",
                **{name: array.astype(np.int64) for name, array in whole.items()},
                **{name: array.astype(float) for name, array in real.items()},
            }
        case BumpBasis(centres, scale):
            return {"type": "bumps", "centres": centres.astype(float), "scale": scale.astype(float)}
        case LogisticBasis(products, coef):
            return {"type": "logistic", "products": basis_state(products), "coef": coef}
        case TreeBasis(column, cut):
            return {"type": "tree", "column": column.astype(np.int64), "cut": cut.astype(float)}
        case NetworkBasis(weights, biases):
            layers = [{"weight": w, "bias": b} for w, b in zip(weights, biases, strict=True)]
            return {"type": "network", "layers": layers}
        case JoinedBasis(parts):
            return {"type": "joined", "parts": [basis_state(part) for part in parts]}
    assert_never(basis)


def read_basis(field: Field, p: int, depth: int) -> tuple[Basis, int]:
    """A basis on p covariates, and the number of its functions."""
    kind = field["type"].text()
    if kind == "identity":
        return Identity(), p
    field["type"].require(kind == "joined" or kind in _READERS, "be a known kind of basis")
    basis, width = _read_joined(field, p, depth) if kind == "joined" else _READERS[kind](field, p)
    _require_narrow(field, width)
    return basis, width


def _require_narrow(field: Field, width: int) -> None:
    field.require(width <= _WIDEST_BASIS, f"have at most {_WIDEST_BASIS} functions")


def _read_joined(field: Field, p: int, depth: int) -> tuple[Basis, int]:
    field.require(depth < _DEEPEST_JOIN, "not be nested so deeply")
    parts = [read_basis(part, p, depth + 1) for part in field["parts"].each()]
    field["parts"].require(parts and all(width for _, width in parts), "not be empty")
    return JoinedBasis(tuple(part for part, _ in parts)), sum(width for _, width in parts)


def _read_kernel_basis(field: Field, p: int) -> tuple[Basis, int]:
    scale = field["scale"].floats(p)
    points = field["points"].floats(None, int(np.count_nonzero(scale)))
    return KernelBasis(read_kernel(field["kernel"]), points, scale), len(points)


def _read_bumps(field: Field, p: int) -> tuple[Basis, int]:
    scale = field["scale"].floats(p)
    centres = field["centres"].floats(None, int(np.count_nonzero(scale)))
    return BumpBasis(centres, scale), len(centres)


def _read_logistic(field: Field, p: int) -> tuple[Basis, int]:
    products, width = _read_product(field["products"], p)
    _require_narrow(field["products"], width)
    coef = field["coef"].floats(width, None)
    return LogisticBasis(products, coef), coef.shape[1]


def _read_tree(field: Field, p: int) -> tuple[Basis, int]:
    column = field["column"].ints(None, low=LEAF, below=p)
    field["column"].require(len(column) <= _MOST_NODES, f"have at most {_MOST_NODES} nodes")
    cut = field["cut"].floats(len(column))
    try:
        tree = TreeBasis(column, cut)
    except ValueError as error:
        raise SavedFileError(f"it is damaged: in {field.where}, {error}") from error
    return tree, len(tree.leaves)


def _read_product(field: Field, p: int) -> tuple[ProductBasis, int]:
    column = field["column"].ints(None, below=p)
    atoms = len(column)
    terms = field["terms"].ints(None, None, low=-1, below=atoms)
    field["terms"].require(1 <= terms.shape[1] <= _LONGEST_PRODUCT, "hold short products")
    # Rows are taken in blocks sized by the number of terms, so the atoms must be in proportion.
    field["column"].require(atoms <= min(terms.size, _WIDEST_BASIS), "list only atoms in use")
    low, high = field["low"].floats(p, finite=False), field["high"].floats(p, finite=False)
    field["low"].require((low <= high).all(), "not exceed high")
    kind, knot = field["kind"].ints(atoms, below=len(ATOM_KINDS)), field["knot"].floats(atoms)
    outside = (knot < np.minimum(low[column], 0)) | (knot > np.maximum(high[column], 0))
    field["knot"].require(outside[kind == LOG].all(), "lie outside the range of a logarithm")
    return ProductBasis(column, kind, knot, terms, low, high), len(terms)


def _read_network(field: Field, p: int) -> tuple[Basis, int]:
    weights, biases, width = [], [], p
    layers = field["layers"].each()
    field["layers"].require(len(layers) <= _MOST_LAYERS, f"number at most {_MOST_LAYERS}")
    for layer in layers:
        weights.append(layer["weight"].floats(width, None))
        width = weights[-1].shape[1]
        _require_narrow(layer["weight"], width)
        biases.append(layer["bias"].floats(width))
    return NetworkBasis(tuple(weights), tuple(biases)), width


_READERS: dict[str, Callable[[Field, int], tuple[Basis, int]]] = {
    "kernel": _read_kernel_basis,
    "product": _read_product,
    "bumps": _read_bumps,
    "logistic": _read_logistic,
    "tree": _read_tree,
    "network": _read_network,
}
