"""Kernels. They act on the design's columns after these are standardised."""

import math
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from numbers import Real
from typing import ClassVar

import numpy as np

from mlrwl._core.arrays import Floats
from mlrwl._core.control import is_whole
from mlrwl._core.errors import InputError


@dataclass(frozen=True, eq=False)
class Kernel(ABC):
    """A kernel with its parameters fixed. It also equals its name: ``fit.kernel == "rbf"``."""

    name: ClassVar[str]

    @abstractmethod
    def __call__(self, x: Floats, z: Floats) -> Floats:
        """The (n, m) kernel values between the rows of x, (n, p), and of z, (m, p)."""

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Kernel):
            return self.name == other.name and asdict(self) == asdict(other)
        return isinstance(other, str) and other == self.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __str__(self) -> str:
        shown = ", ".join(f"{k}={v:.3g}" for k, v in asdict(self).items() if v is not None)
        return f"{self.name}({shown})" if shown else self.name


@dataclass(frozen=True, eq=False)
class Linear(Kernel):
    """The linear kernel, x·z: each score is a weighted sum of the covariates."""

    name: ClassVar[str] = "linear"

    def __call__(self, x: Floats, z: Floats) -> Floats:
        return x @ z.T


@dataclass(frozen=True, eq=False)
class RBF(Kernel):
    """The Gaussian kernel, exp(-gamma ‖x - z‖²).

    Parameters
    ----------
    gamma : float
        Larger is wigglier. With p design columns, 0.1 / p to 1 / p is usual.

    Examples
    --------
    >>> print(RBF(gamma=0.05))
    rbf(gamma=0.05)
    """

    name: ClassVar[str] = "rbf"
    gamma: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", _positive("gamma", self.gamma))

    def __call__(self, x: Floats, z: Floats) -> Floats:
        exponent = x @ (2 * z).T
        exponent -= np.square(x).sum(axis=1)[:, None]
        exponent -= np.square(z).sum(axis=1)
        exponent *= self.gamma
        # The lower bound avoids subnormal numbers, which slow every later product.
        return np.exp(np.clip(exponent, -60, 0, out=exponent), out=exponent)


@dataclass(frozen=True, eq=False)
class Poly(Kernel):
    """The polynomial kernel, (1 + gamma x·z) ** degree.

    Parameters
    ----------
    degree : int, default 2
        From 1 to 6.
    gamma : float, optional
        The default is 1 / p, with p design columns.

    Examples
    --------
    >>> print(Poly(degree=3))
    poly(degree=3)
    """

    name: ClassVar[str] = "poly"
    degree: int = 2
    gamma: float | None = None

    def __post_init__(self) -> None:
        if not is_whole(self.degree) or not 1 <= self.degree <= 6:
            raise InputError(f"degree must be a whole number from 1 to 6; got {self.degree!r}.")
        object.__setattr__(self, "degree", int(self.degree))
        if self.gamma is not None:
            object.__setattr__(self, "gamma", _positive("gamma", self.gamma))

    def __call__(self, x: Floats, z: Floats) -> Floats:
        gamma = self.gamma or 1 / max(x.shape[1], 1)
        return (1 + gamma * (x @ z.T)) ** self.degree


def _positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number; got {value!r}.")
    return float(value)
