"""Learn which combination of treatments each patient should get.

``mlrwl(formula, treatments=[...], data=df)`` learns a rule, ``summary()`` says whether it beats
giving everyone the same thing, and ``predict()`` applies it.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from mlrwl._core.control import Control
from mlrwl._core.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    InputError,
    MlrwlWarning,
    OverlapWarning,
    PrivacyWarning,
    SavedFileError,
)
from mlrwl._rule.kernels import RBF, Linear, Poly
from mlrwl._version import __version__

if _TYPE_CHECKING:
    from mlrwl._api import mlrwl
    from mlrwl._compare import compare
    from mlrwl._compare.comparison import Comparison
    from mlrwl._examples.datasets import load_dataset
    from mlrwl._examples.simulation import simulate
    from mlrwl._result import Result, load
    from mlrwl._study.arms import Arms
    from mlrwl._summary.summary import Summary

__all__ = [
    "RBF",
    "Arms",
    "Comparison",
    "Control",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FormulaError",
    "InputError",
    "Linear",
    "MlrwlWarning",
    "OverlapWarning",
    "Poly",
    "PrivacyWarning",
    "Result",
    "SavedFileError",
    "Summary",
    "__version__",
    "compare",
    "load",
    "load_dataset",
    "mlrwl",
    "simulate",
]

# These need pandas and scipy, so they are imported on first use.
_DEFERRED = {
    "Arms": "mlrwl._study.arms",
    "Comparison": "mlrwl._compare.comparison",
    "Result": "mlrwl._result",
    "Summary": "mlrwl._summary.summary",
    "compare": "mlrwl._compare",
    "load": "mlrwl._result",
    "load_dataset": "mlrwl._examples.datasets",
    "mlrwl": "mlrwl._api",
    "simulate": "mlrwl._examples.simulation",
}


def __getattr__(name: str) -> object:
    if name == "sklearn":
        return _import_module("mlrwl.sklearn")
    if name not in _DEFERRED:
        raise AttributeError(f"module 'mlrwl' has no attribute {name!r}")
    return getattr(_import_module(_DEFERRED[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
