"""Checking how ``mlrwl()`` was called, and the arguments that say how to learn."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from numbers import Real
from typing import Any, ParamSpec, TypeVar

from mlrwl._core.control import Control, is_whole
from mlrwl._core.errors import DataWarning, InputError
from mlrwl._core.estimators import OUTCOME, PROPENSITY, seeded, weight_arguments
from mlrwl._core.phrases import suggestion
from mlrwl._core.study import Study
from mlrwl._core.warn import warn
from mlrwl._findings.wording.pointers import ARGUMENTS
from mlrwl._learn.methods.catalogue import METHODS
from mlrwl._learn.protocol import FIXED, Settings
from mlrwl._models.supplied_outcome import check_outcome
from mlrwl._rule.kernels import Kernel

_KERNELS = ("linear", "rbf", "poly", "auto")
# Below this the convex steps cannot be certified in double precision.
_LEAST_PENALTY = 1e-9
DEFAULT_DEPTH = 2
# The search is exhaustive, and eight leaves are as many as a reader can follow.
_MOST_DEPTH = 3

_P = ParamSpec("_P")
_R = TypeVar("_R")


class UnknownArgumentError(InputError, TypeError):
    """A keyword that does not exist. It is a TypeError, as Python's own would be."""


def forgiving(call: Callable[_P, _R]) -> Callable[_P, _R]:
    """Let ``call`` take its data second, as R does, and answer foreign keywords with its own.

    ``help()`` shows its signature without annotations, which NumPy's types make unreadable.
    """
    parameters = inspect.signature(call).parameters

    @functools.wraps(call)
    def wrapper(*args: Any, **kwargs: Any) -> _R:
        for name in kwargs:
            if name not in parameters:
                pointer = ARGUMENTS.get(name.replace(".", "_"))
                hint = f" {pointer}" if pointer else suggestion(name, parameters)
                raise UnknownArgumentError(f"mlrwl() has no argument {name}=.{hint}")
        given = list(args)
        if len(given) == 2 and "treatments" in kwargs and "data" not in kwargs:
            kwargs["data"] = given.pop()
        elif len(given) == 3 and _is_data_first(*given[1:]):
            given[1], given[2] = given[2], given[1]
        return call(*given, **kwargs)

    bare = [p.replace(annotation=p.empty) for p in parameters.values()]
    wrapper.__dict__["__signature__"] = inspect.Signature(bare)
    return wrapper


def _is_data_first(second: Any, third: Any) -> bool:
    """Whether the second argument is plainly the table, and the third is not."""
    if isinstance(second, Mapping) and isinstance(third, Mapping):
        return third.keys() < second.keys()
    if isinstance(second, Mapping):
        names = third if isinstance(third, list | tuple) else [third]
        names = [getattr(name, "column", name) for name in names]
        return all(isinstance(name, str) and name in second for name in names)
    return hasattr(second, "columns") and not hasattr(third, "columns")


def check_settings(
    method: Any,
    kernel: Any,
    penalty: Any,
    seed: Any,
    control: Any,
    interaction_order: Any,
    depth: Any = DEFAULT_DEPTH,
    min_leaf: Any = None,
) -> Settings:
    method = _one_of("method", method, tuple(METHODS))
    if kernel is not None and not isinstance(kernel, Kernel):
        kernel = _one_of("kernel", kernel, _KERNELS, " or a kernel such as RBF(gamma=0.05)")
    if not is_whole(seed) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more; got {seed!r}.")
    if control is not None and not isinstance(control, Control):
        raise InputError(f"control must be a Control, such as Control(folds=10); got {control!r}.")
    if interaction_order is not None and not METHODS[method].model_based:
        raise InputError(
            f'interaction_order cannot be used with method="{method}", which learns only from '
            'the combinations that were given. Use method="augmented", "auto" or "tree".'
        )
    penalty = _penalty(penalty)
    if METHODS[method].chooses and isinstance(penalty, float):
        raise InputError(
            f'method="{method}" chooses by cross-validation, so it cannot fit at one penalty. '
            'Leave penalty out, or use method="residual" or "augmented".'
        )
    _check_tree(method, depth, min_leaf, kernel, penalty)
    if method == FIXED and (kernel is not None or penalty is not None):
        name = "penalty" if kernel is None else "kernel"
        raise InputError(
            f'{name} cannot be used with method="fixed", which learns no rule. Leave it out.'
        )
    return Settings(
        method=method,
        kernel=kernel,
        penalty=penalty,
        seed=int(seed),
        control=control or Control(),
        depth=int(depth),
        min_leaf=None if min_leaf is None else int(min_leaf),
    )


def for_study(settings: Settings, study: Study) -> Settings:
    """With the study's size, and copies of any estimators, which the user may go on to change."""
    given = settings.control._estimators
    copies = {role: seeded(role, estimator, settings.seed) for role, estimator in given.items()}
    if PROPENSITY in given and (study.known is not None or not study.x_propensity.size):
        cause = "it has no covariates" if study.known is None else "propensity= states the chances"
        warn(f"{PROPENSITY} is not used, as {cause}. Leave it out.", DataWarning)
        copies[PROPENSITY] = None
    control = replace(settings.control, **copies)
    # The outcome model is fitted only when an estimate is asked for, which is late to refuse it.
    for role, estimator in control._estimators.items():
        weight_arguments(role, estimator, study.weight)
    if OUTCOME in given:
        check_outcome(given[OUTCOME], study.outcome)
    return replace(settings, control=control, patients=study.n)


def _check_tree(method: str, depth: Any, min_leaf: Any, kernel: Any, penalty: Any) -> None:
    if not is_whole(depth) or not 1 <= depth <= _MOST_DEPTH:
        raise InputError(
            f"depth must be a whole number from 1 to {_MOST_DEPTH}: the most questions that the "
            f"tree may ask about a patient; got {depth!r}."
        )
    if min_leaf is not None and (not is_whole(min_leaf) or min_leaf < 1):
        raise InputError(f"min_leaf must be a whole number of rows, 1 or more; got {min_leaf!r}.")
    if not METHODS[method].grows_tree:
        if depth != DEFAULT_DEPTH or min_leaf is not None:
            name = "min_leaf" if depth == DEFAULT_DEPTH else "depth"
            raise InputError(
                f'{name} cannot be used with method="{method}", which grows no tree. Leave it '
                'out, or use method="tree".'
            )
    elif kernel is not None or penalty is not None:
        name = "penalty" if kernel is None else "kernel"
        raise InputError(
            f'{name} cannot be used with method="{method}", whose size is set by depth=. Leave '
            f'{name} out, or use method="augmented".'
        )


def _one_of(name: str, value: Any, options: tuple[str, ...], other: str = "") -> str:
    typed = value.strip().lower().replace("-", "_") if isinstance(value, str) else ""
    if typed in options:
        return typed
    close = get_close_matches(typed, options, n=1)
    hint = f' Did you mean "{close[0]}"?' if close else ""
    listed = ", ".join(f'"{option}"' for option in options)
    raise InputError(f"{name} must be one of {listed}{other}; got {value!r}.{hint}")


def _penalty(penalty: Any) -> float | tuple[float, ...] | None:
    if isinstance(penalty, str) and penalty.strip().lower() == "cv":
        return None
    if getattr(penalty, "ndim", None) == 0:
        penalty = penalty.item()
    listed = isinstance(penalty, Iterable) and not isinstance(penalty, str | bytes | Mapping)
    values = list(penalty) if listed else [penalty]
    if not values or not all(_is_penalty(value) for value in values):
        raise InputError(
            f'penalty must be "cv", a finite positive number of at least {_LEAST_PENALTY:g}, or a '
            f"list of such numbers; got {penalty!r}. Useful values run from 1e-6 to 0.1."
        )
    return tuple(map(float, values)) if listed else float(values[0])


def _is_penalty(value: Any) -> bool:
    number = isinstance(value, Real) and not isinstance(value, bool)
    return number and _LEAST_PENALTY <= value < math.inf
