"""The user's scikit-learn estimators: checked, named, and only ever fitted as clones."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.errors import InputError

OUTCOME, PROPENSITY = "outcome_model", "propensity_model"
_EXAMPLES = {OUTCOME: "HistGradientBoostingRegressor()", PROPENSITY: "LogisticRegression()"}
# Some libraries give probabilities in single precision.
_ROUNDING = 1e-3


def check_estimator(role: str, estimator: Any) -> None:
    """Refuse what could not serve in this role, whatever the data."""
    if isinstance(estimator, type):
        raise InputError(f"{role} must be an instance, not a class: write {estimator.__name__}().")
    if not (hasattr(estimator, "fit") and hasattr(estimator, "get_params")):
        raise InputError(
            f"{role} must be a scikit-learn estimator or pipeline, such as {_EXAMPLES[role]}; got "
            f"{estimator!r:.60}."
        )
    if role == PROPENSITY or is_classifier(estimator):
        if not _offers(estimator, "predict_proba"):
            raise InputError(
                f"{role}={name_of(estimator)} gives no probabilities, as it has no predict_proba. "
                f"Use a classifier that has, such as {_EXAMPLES[PROPENSITY]}, or wrap a classifier "
                "in CalibratedClassifierCV."
            )
    elif not _offers(estimator, "predict"):
        raise InputError(
            f"{role}={name_of(estimator)} has no predict. Use a regressor, such as "
            f"{_EXAMPLES[OUTCOME]}, or a pipeline that ends in one."
        )


def is_classifier(estimator: Any) -> bool:
    from sklearn import base

    tagged = hasattr(estimator, "__sklearn_tags__") and base.is_classifier(estimator)
    return tagged or hasattr(estimator, "predict_proba")


def name_of(estimator: Any) -> str:
    """Its class, with those that it wraps. Its parameters may hold data, so they are left out."""
    parts = [step for _, step in getattr(estimator, "steps", ())] or [_wrapped(estimator)]
    inner = ", ".join(name_of(part) for part in parts if hasattr(part, "fit"))
    return type(estimator).__name__ + (inner and f"({inner})")


def seeded(role: str, estimator: Any, seed: int) -> Any:
    """An unfitted copy, with the fit's seed wherever its own ``random_state`` is not set."""
    from sklearn.base import clone

    with _blamed(role, estimator, "be cloned"):
        copy = clone(estimator)
        unset = [
            name
            for name, value in copy.get_params().items()
            if value is None and name.rpartition("__")[2] == "random_state"
        ]
        if unset:
            copy.set_params(**dict.fromkeys(unset, seed % 2**31))
    return copy


def weight_arguments(role: str, estimator: Any, weight: Floats) -> dict[str, Floats]:
    """The keyword of ``fit`` that carries these sampling weights, unless they are all equal."""
    if not np.ptp(weight):
        return {}
    if (keyword := _weight_keyword(estimator)) is None:
        raise InputError(
            f"{role}={name_of(estimator)} takes no sample_weight, so it would ignore weights=. Use "
            f"an estimator whose fit takes it, such as {_EXAMPLES[role]}."
        )
    return {keyword: weight / weight.mean()}


@dataclass(frozen=True)
class Trained:
    """A fitted clone, whose every answer is checked."""

    role: str
    model: Any

    def means(self, x: Floats) -> Floats:
        """(n,): a regressor's predictions."""
        with _blamed(self.role, self.model, "predict"):
            found = np.asarray(self.model.predict(x.copy()), dtype=float).reshape(len(x))
        return self._finite(found)

    def probabilities(self, x: Floats, classes: int) -> Floats:
        """(n, classes): a classifier's."""
        table = np.zeros((len(x), classes))
        with _blamed(self.role, self.model, "predict"):
            table[:] = np.reshape(self.model.predict_proba(x.copy()), table.shape)
        if self._finite(table).min() < 0 or np.abs(table.sum(axis=1) - 1).max() > _ROUNDING:
            raise InputError(
                f"{self.role}={name_of(self.model)} gave probabilities that are negative or do not "
                "add up to 1. Use another classifier, or wrap it in CalibratedClassifierCV."
            )
        return table

    def _finite(self, found: Floats) -> Floats:
        if not np.isfinite(found).all():
            raise InputError(
                f"{self.role}={name_of(self.model)} predicted NaN or infinite values for patients "
                "whom it had not seen. Change its settings, or use another estimator."
            )
        return found


def train(role: str, estimator: Any, x: Floats, y: Floats | Ints, weight: Floats) -> Trained:
    """Fit a clone. For a classifier, ``y`` holds every integer from 0 to its largest."""
    from sklearn import config_context
    from sklearn.base import clone

    arguments, model = weight_arguments(role, estimator, weight), clone(estimator)
    seen = f"be fitted to an unnamed array of {x.shape[0]:,} rows and {x.shape[1]:,} columns"
    if y.dtype.kind == "i":
        seen += f", with {np.bincount(y).min():,} in the rarest class"
    # A step may work in place. With routing on, weights would go only where they were requested.
    with _blamed(role, estimator, seen), config_context(enable_metadata_routing=False):
        model.fit(x.copy(), y.copy(), **arguments)
    return Trained(role, model)


def _offers(estimator: Any, method: str) -> bool:
    """A stack whose last estimator is left to the default hides its methods until it is fitted."""
    if steps := getattr(estimator, "steps", None):
        return _offers(steps[-1][1], method)
    hidden = getattr(estimator, "final_estimator", True) is None
    return hasattr(type(estimator) if hidden else estimator, method)


def _wrapped(estimator: Any) -> Any:
    """The estimator inside a search, an ensemble or a transformed target, if there is one."""
    return getattr(estimator, "estimator", getattr(estimator, "regressor", None))


def _weight_keyword(estimator: Any) -> str | None:
    if steps := getattr(estimator, "steps", None):
        inner = _weight_keyword(steps[-1][1])
        return inner and f"{steps[-1][0]}__{inner}"
    parameters, wrapped = inspect.signature(estimator.fit).parameters, _wrapped(estimator)
    inner = _weight_keyword(wrapped) if hasattr(wrapped, "fit") else None
    if "sample_weight" in parameters:
        # A wrapper may take weights and fit what it wraps without them.
        return None if hasattr(wrapped, "fit") and inner != "sample_weight" else "sample_weight"
    passes_on = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    # A stack or a vote hands one keyword to all its members.
    members = [own for _, own in getattr(estimator, "estimators", ()) if own != "drop"]
    if members and all(_weight_keyword(own) == "sample_weight" for own in members):
        inner = "sample_weight"
    return inner if passes_on else None


@contextmanager
def _blamed(role: str, estimator: Any, doing: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(
            f"{role}={name_of(estimator)} could not {doing}. It raised {type(error).__name__}: "
            f"{cause:.400}. Change its settings, or use another estimator."
        ) from error
