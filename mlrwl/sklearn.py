"""A scikit-learn estimator, for pipelines and parameter searches."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from mlrwl._api import mlrwl
from mlrwl._core.control import Control, is_whole
from mlrwl._core.errors import DataError, DataWarning, InputError
from mlrwl._core.warn import warn
from mlrwl._study.arms import Arms
from mlrwl._table.table import Table

__all__ = ["CombinationRule"]


def __dir__() -> list[str]:
    return __all__


class CombinationRule(BaseEstimator):
    """``mlrwl()`` as a scikit-learn estimator. X holds the covariates and the treatments.

    Parameters
    ----------
    treatments : list, dict or Arms
        The treatment columns of X, as in ``mlrwl()``, or their positions. An array's columns are
        named ``x0``, ``x1`` and so on. To keep names through a pipeline, call its
        ``set_output(transform="pandas")``.
    covariates : str, default "."
        The right side of the formula. ``"."`` is every column that has no other role.
    method, kernel, penalty, baseline, maximize, allowed, costs, interaction_order, seed, control
        As in ``mlrwl()``.
    supported_only, contraindications, budget, horizon, measure, missing, depth, min_leaf, limits
        As in ``mlrwl()``. A contraindication's columns must be in X.
    propensity, weights, cluster
        As in ``mlrwl()``, except that values for each row must be a named column of X, so that
        they follow their rows into each fold.

    Attributes
    ----------
    result_ : Result
        The fit, with its ``summary()``, ``value()`` and the rest.
    n_features_in_ : int
        The number of columns that X had.
    feature_names_in_ : ndarray
        Their names, if it had any.

    Notes
    -----
    Earlier steps of a pipeline see the treatment columns too. Use a ``ColumnTransformer`` to keep
    those from being scaled, imputed, or used to impute the covariates. With ``cluster``, give
    the search a splitter that keeps clusters whole, such as ``GroupKFold``.

    Examples
    --------
    >>> import pandas as pd
    >>> from mlrwl import simulate
    >>> from mlrwl.sklearn import CombinationRule
    >>> study = simulate(1, 400)
    >>> X, y = study.data.drop(columns="y"), study.data["y"]
    >>> rule = CombinationRule(["a1", "a2"], covariates="x1 + x2", penalty=0.01).fit(X, y)
    >>> rule.predict(pd.DataFrame({"x1": [0.9, -0.9], "x2": [0.0, 0.0]}))
    array(['a2', 'a1'], dtype=object)
    """

    def __init__(
        self,
        treatments: Any,
        *,
        covariates: str = ".",
        method: str = "residual",
        kernel: Any = None,
        penalty: Any = "cv",
        propensity: Any = None,
        baseline: str | None = None,
        maximize: bool = True,
        allowed: Any = None,
        costs: Any = None,
        weights: str | None = None,
        cluster: str | None = None,
        interaction_order: int | None = None,
        seed: int = 0,
        control: Control | None = None,
        supported_only: bool = True,
        contraindications: Mapping[Any, str] | None = None,
        budget: Mapping[str, float] | None = None,
        horizon: float | None = None,
        measure: str = "rmst",
        missing: str = "drop",
        depth: int = 2,
        min_leaf: int | None = None,
        limits: Mapping[str, float] | None = None,
    ) -> None:
        self.treatments = treatments
        self.covariates = covariates
        self.method = method
        self.kernel = kernel
        self.penalty = penalty
        self.propensity = propensity
        self.baseline = baseline
        self.maximize = maximize
        self.allowed = allowed
        self.costs = costs
        self.weights = weights
        self.cluster = cluster
        self.interaction_order = interaction_order
        self.seed = seed
        self.control = control
        self.supported_only = supported_only
        self.contraindications = contraindications
        self.budget = budget
        self.horizon = horizon
        self.measure = measure
        self.missing = missing
        self.depth = depth
        self.min_leaf = min_leaf
        self.limits = limits

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn the rule. ``y`` and ``sample_weight`` are matched to the rows of X by position.

        ``y`` is one outcome to a row. With ``horizon``, it is two columns, the time and then the
        event, or scikit-survival's structured array.
        """
        options = self.get_params(deep=False)
        self._check(options)
        table, named = _as_table(X)
        columns, outcomes = list(table.columns), _outcomes(y, len(table))
        names = [_unused(name, columns) for name in outcomes]
        left = names[0] if len(names) == 1 else f"Surv({', '.join(names)})"
        if sample_weight is not None:
            options["weights"] = self._weights(sample_weight)
        self.result_ = mlrwl(
            f"{left} ~ {options.pop('covariates')}",
            _by_name(options.pop("treatments"), columns, named),
            table.assign(**dict(zip(names, outcomes.values(), strict=True))),
            **options,
        )
        self._outcomes, self._columns = names, columns
        self._weighted_by_row = sample_weight is not None
        self._sign = 1 if self.maximize else -1
        self.n_features_in_ = len(columns)
        if named:
            self.feature_names_in_ = np.array(columns, dtype=object)
        else:
            self.__dict__.pop("feature_names_in_", None)
        return self

    def predict(self, X: Any) -> NDArray[np.object_]:
        """Each row's recommended combination as a label, or None where the rule gives none.

        A DataFrame needs only the columns in ``result_.requires``. An array needs all its columns,
        though the treatments' values are ignored.
        """
        table = self._new_table(X)
        labels = self.result_.predict(table, type="label")
        return np.where(labels.isna(), np.array(None), labels.to_numpy(dtype=object))

    def decision_function(self, X: Any) -> NDArray[np.float64]:
        """The scores of ``result_.predict(X, type="score")``, as an array."""
        table = self._new_table(X)
        return self.result_.predict(table, type="score").to_numpy(dtype=float)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The rule's doubly robust value on these patients, who should be new to it.

        scikit-learn takes larger to be better, so with ``maximize=False`` this is minus the value.
        """
        table = self._new_table(X)
        outcomes = _outcomes(y, len(table))
        if len(outcomes) != len(self._outcomes):
            raise DataError(
                f"y has {len(outcomes)} columns, but had {len(self._outcomes)} in the fit. Give it "
                "in the same form."
            )
        table = table.assign(**dict(zip(self._outcomes, outcomes.values(), strict=True)))
        weights = None if sample_weight is None else self._weights(sample_weight)
        if weights is None and self._weighted_by_row:
            weights = np.ones(len(table))
        return self._sign * float(self.result_.value(table, weights=weights)["estimate"]["rule"])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    @staticmethod
    def _check(options: Mapping[str, Any]) -> None:
        if not isinstance(options["covariates"], str) or "~" in options["covariates"]:
            raise InputError(
                "covariates must be the right side of a formula, such as 'age + bmi'; "
                f"got {options['covariates']!r}."
            )
        for name in ("propensity", "weights", "cluster"):
            if not isinstance(options[name], str | Mapping | None):
                raise InputError(
                    f"{name} cannot be an array here, because cross-validation would not split it "
                    "with the rows. Put it in X and give the column's name."
                )

    def _weights(self, sample_weight: Any) -> NDArray[Any]:
        if self.weights is not None:
            raise InputError(
                f"Both sample_weight and weights={self.weights!r} were given. Give one of them, "
                "or their product."
            )
        return np.asarray(sample_weight)

    def _new_table(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        table, named = _as_table(X)
        had_names = hasattr(self, "feature_names_in_")
        if named and (had_names or not set(table.columns) - set(self._columns)):
            return table
        if table.shape[1] != self.n_features_in_:
            raise DataError(
                f"X has {table.shape[1]} {'unnamed ' * (not named)}columns, but the rule was "
                f"fitted to {self.n_features_in_}. Include the treatment columns, in the same "
                "places."
            )
        if named != had_names:
            # scikit-learn's own words, so that a filter written for its estimators applies.
            has = "has" if named else "does not have valid"
            warn(
                f"X {has} feature names, but {type(self).__name__} was fitted "
                f"{'without' if named else 'with'} feature names. Its columns are taken to be in "
                "the order of the fit.",
                DataWarning,
            )
        return table.set_axis(self._columns, axis=1)


def _as_table(X: Any) -> tuple[pd.DataFrame, bool]:
    """X as a DataFrame with named columns, and whether the names are its own."""
    if not isinstance(X, pd.DataFrame):
        if _has_columns(X):
            X = _as_frame(X)
        elif np.ndim(X) == 2 and not hasattr(X, "toarray"):
            X = pd.DataFrame(X).infer_objects()
        else:
            raise InputError(f"X must be a DataFrame or a dense 2-D array; got {type(X).__name__}.")
    if any(isinstance(name, str) for name in X.columns):
        return X, True
    return X.set_axis([f"x{j}" for j in range(X.shape[1])], axis=1), False


def _has_columns(value: Any) -> bool:
    return hasattr(value, "columns") or isinstance(value, Mapping)


def _as_frame(data: Any) -> pd.DataFrame:
    """Any table as ``mlrwl()`` would read it, declared levels included."""
    table = Table(data)
    return pd.DataFrame({name: table.column(name) for name in table.names})


def _outcomes(y: Any, rows: int) -> dict[str, Any]:
    """The outcome, or the time and the event, without any index."""
    if _has_columns(y):
        y = _as_frame(y)
    elif getattr(getattr(y, "dtype", None), "names", None):
        y = pd.DataFrame(y)
    shape = np.shape(y)
    if shape not in ((rows,), (rows, 1), (rows, 2)):
        raise DataError(
            f"y must hold one outcome for each of {rows} rows, or a time and an event; got {shape}."
        )
    frame = pd.DataFrame(y if isinstance(y, pd.Series | pd.DataFrame) else np.asarray(y))
    columns = [column.array for _, column in frame.items()]
    if len(columns) == 1:
        return {"y": columns[0]}
    # scikit-survival puts the event first, as a bool, which no time is.
    time, event = columns[::-1] if pd.api.types.is_bool_dtype(columns[0]) else columns
    return {"time": time, "event": event}


def _unused(name: str, columns: list[str]) -> str:
    while name in columns:
        name += "_"
    return name


def _by_name(treatments: Any, columns: list[str], named: bool) -> Any:
    """``treatments`` with each position replaced by its column's name."""

    def name(column: Any) -> Any:
        if is_whole(column):
            if not -len(columns) <= column < len(columns):
                raise InputError(f"treatments has position {column}; X has {len(columns)} columns.")
            return columns[column]
        if not named and column not in columns:
            raise InputError(
                f"X has no column names, so {column!r} cannot be found. Give treatments as "
                'positions, or call set_output(transform="pandas") on the pipeline.'
            )
        return column

    def entry(one: Any) -> Any:
        return replace(one, column=name(one.column)) if isinstance(one, Arms) else name(one)

    if isinstance(treatments, Mapping):
        return {name(column): given for column, given in treatments.items()}
    return [entry(column) for column in (treatments if np.ndim(treatments) else [treatments])]
