"""The arguments that are one number, word or flag."""

from datetime import timedelta
from typing import Any

import numpy as np

from mlrwl._core.control import is_whole
from mlrwl._core.errors import InputError
from mlrwl._core.phrases import quote
from mlrwl._study.arguments.sources import is_number


def read_switches(
    maximize: Any, order: Any, supported_only: Any, horizon: Any, measure: Any, missing: Any
) -> dict[str, Any]:
    """The checked values, under the names that a Plan gives them."""
    for name, flag in {"maximize": maximize, "supported_only": supported_only}.items():
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be True or False; got {flag!r}.")
    if order is not None and (not is_whole(order) or order < 1):
        raise InputError(
            "interaction_order must be a whole number, 1 or more: 1 if the treatments' effects "
            f"add up, 2 if pairs may interact; got {order!r}."
        )
    if horizon is not None and (not is_number(horizon) or horizon <= 0):
        duration = " For a time in days, divide it by pandas.Timedelta(days=1)."
        raise InputError(
            f"horizon must be a positive number, in the units of the time; got {quote(horizon)}."
            f"{duration * isinstance(horizon, timedelta | np.timedelta64)}"
        )
    if not isinstance(measure, str) or measure not in ("rmst", "survival"):
        raise InputError(
            'measure must be "rmst", the mean survival time up to the horizon, or "survival", the '
            f"chance of reaching it; got {quote(measure)}."
        )
    if not isinstance(missing, str) or missing not in ("drop", "adjust"):
        raise InputError(
            'missing must be "drop", or "adjust" to keep rows that lack the outcome or a '
            f"covariate; got {quote(missing)}."
        )
    return {
        "maximize": bool(maximize),
        "interaction_order": None if order is None else int(order),
        "supported_only": bool(supported_only),
        "horizon": None if horizon is None else float(horizon),
        "measure": measure,
        "adjusts_missing": missing == "adjust",
    }
