"""A basis and its kernel, to and from their saved form."""

from dataclasses import asdict
from typing import Any, assert_never

import numpy as np

from mlrwl._core.errors import InputError, SavedFileError
from mlrwl._rule.bases import (
    ATOM_KINDS,
    LOG,
    Basis,
    Identity,
    JoinedBasis,
    KernelBasis,
    NetworkBasis,
    ProductBasis,
)
from mlrwl._rule.kernels import RBF, Kernel, Linear, Poly
from mlrwl._saved.fields import Field

_DEEPEST_JOIN = 8
_LONGEST_PRODUCT = 32
_WIDEST_BASIS = 1_000_000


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
        case NetworkBasis(weights, biases):
            layers = [{"weight": w, "bias": b} for w, b in zip(weights, biases, strict=True)]
            return {"type": "network", "layers": layers}
        case JoinedBasis(parts):
            return {"type": "joined", "parts": [basis_state(part) for part in parts]}
    assert_never(basis)


def read_basis(field: Field, p: int, depth: int) -> tuple[Basis, int]:
    """A basis on p covariates, and the number of its functions."""
    kind = field["type"].text()
    if kind == "joined":
        field.require(depth < _DEEPEST_JOIN, "not be nested so deeply")
        parts = [read_basis(part, p, depth + 1) for part in field["parts"].each()]
        field["parts"].require(parts, "not be empty")
        return JoinedBasis(tuple(part for part, _ in parts)), sum(width for _, width in parts)
    if kind == "identity":
        return Identity(), p
    readers = {"kernel": _read_kernel_basis, "product": _read_product, "network": _read_network}
    field["type"].require(kind in readers, "be a known kind of basis")
    basis, width = readers[kind](field, p)
    field.require(width <= _WIDEST_BASIS, f"have at most {_WIDEST_BASIS} functions")
    return basis, width


def _read_kernel_basis(field: Field, p: int) -> tuple[Basis, int]:
    scale = field["scale"].floats(p)
    points = field["points"].floats(None, int(np.count_nonzero(scale)))
    return KernelBasis(read_kernel(field["kernel"]), points, scale), len(points)


def _read_product(field: Field, p: int) -> tuple[Basis, int]:
    column = field["column"].ints(None, below=p)
    atoms = len(column)
    terms = field["terms"].ints(None, None, low=-1, below=atoms)
    field["terms"].require(1 <= terms.shape[1] <= _LONGEST_PRODUCT, "hold short products")
    low, high = field["low"].floats(p, finite=False), field["high"].floats(p, finite=False)
    field["low"].require((low <= high).all(), "not exceed high")
    kind, knot = field["kind"].ints(atoms, below=len(ATOM_KINDS)), field["knot"].floats(atoms)
    outside = (knot < np.minimum(low[column], 0)) | (knot > np.maximum(high[column], 0))
    field["knot"].require(outside[kind == LOG].all(), "lie outside the range of a logarithm")
    return ProductBasis(column, kind, knot, terms, low, high), len(terms)


def _read_network(field: Field, p: int) -> tuple[Basis, int]:
    weights, biases, width = [], [], p
    for layer in field["layers"].each():
        weights.append(layer["weight"].floats(width, None))
        width = weights[-1].shape[1]
        biases.append(layer["bias"].floats(width))
    return NetworkBasis(tuple(weights), tuple(biases)), width
