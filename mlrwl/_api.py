"""The one call: check, convert, learn, and hand back a result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlrwl._core.control import Control
from mlrwl._core.errors import ConvergenceWarning, DataWarning, OverlapWarning
from mlrwl._core.warn import warn
from mlrwl._evaluate.overlap import overlap
from mlrwl._learn.learned import Learned
from mlrwl._learn.methods.catalogue import method_of
from mlrwl._learn.procedure import learn
from mlrwl._learn.protocol import Settings
from mlrwl._result import Result
from mlrwl._rule.kernels import Kernel
from mlrwl._settings import DEFAULT_DEPTH, check_settings
from mlrwl._study.prepare import Prepared, prepare


def mlrwl(
    formula: str,
    treatments: str | Sequence[str] | Mapping[str, Any],
    data: Any,
    *,
    method: str = "residual",
    kernel: str | Kernel | None = None,
    penalty: str | float | Iterable[float] = "cv",
    depth: int = DEFAULT_DEPTH,
    propensity: str | Mapping[Any, float] | ArrayLike | None = None,
    baseline: str | None = None,
    maximize: bool = True,
    allowed: Iterable[Any] | Callable[[Any], bool] | None = None,
    interaction_order: int | None = None,
    costs: Mapping[str, float | str] | None = None,
    weights: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    seed: int = 0,
    control: Control | None = None,
) -> Result:
    """Learn which combination of yes/no treatments each patient should get.

    Parameters
    ----------
    formula : str
        ``"outcome ~ covariates"``. The right side holds what the rule may look at.
    treatments : str, list of str, or dict
        One column for each treatment, or ``{column: value or values that mean "given"}``.
    data : DataFrame or dict
        A pandas or polars table, or a dict of columns. It is not modified. Rows that miss
        anything the fit uses are dropped, and counted in the summary.
    method : str, default "residual"
        ``"residual"`` is the paper's method, and ``"outcome"`` is that without the shift by
        g(X). ``"augmented"`` learns from doubly robust scores for every combination. ``"auto"``
        chooses among these and the outcome model's own best guess. The paper's rivals are
        ``"l1_pls"``, ``"owl_dl"``, ``"owl_md"`` and ``"mowl"``.
    kernel : str or kernel, optional
        ``"linear"``, ``"rbf"``, ``"poly"``, ``"auto"``, or a `Linear`, `RBF` or `Poly` object.
        The default is linear, except that ``method="auto"`` tries all.
    penalty : "cv", float or list of float, default "cv"
        λ. ``"cv"`` and a list are cross-validated, against the best fixed combination too. A
        number gives the fit at that λ.
    propensity : str, dict or array, optional
        The default is a ridge multinomial logit on the rule's covariates, and ``"~ terms"`` is
        one on those terms. Known probabilities are ``"uniform"``, ``{combination: probability}``,
        or a column name or array with the probability of the combination received.
    baseline : str, optional
        ``"~ terms"`` for g(X). The default is the rule's covariates.
    maximize : bool, default True
        False where a smaller outcome is better. Results keep the outcome's sign and units.
    allowed : list or function, optional
        The combinations that may be recommended, or a function from a set of treatment names to
        bool. The default is those seen often enough to judge, which a function narrows.
    interaction_order : int, optional
        Your assumption that no more than this many treatments interact. With ``"augmented"`` or
        ``"auto"``, it lets ``allowed`` list combinations that were rarely or never given.
    costs : dict, optional
        ``{treatment: cost in outcome units}``. A cost is a number or a column name.
    weights : str or array, optional
        Sampling weights.
    cluster : str or array, optional
        Groups that folds keep whole and standard errors respect.
    seed : int, default 0
        Governs all randomness.
    control : Control, optional
        Numerical settings.

    Returns
    -------
    Result
        The fitted rule. Its value is estimated when first asked for.

    Raises
    ------
    InputError
        If an argument, the formula or the table cannot be used. It is a ``ValueError``.

    Examples
    --------
    >>> from mlrwl import mlrwl, simulate
    >>> trial = simulate(setting=1, n=800, seed=1)
    >>> fit = mlrwl("y ~ x1 + x2", treatments=["a1", "a2"], data=trial.data)
    >>> fit.predict({"x1": [0.9, -0.9], "x2": [0.0, 0.0]}, type="label").tolist()
    ['a2', 'a1']
    """
    settings = check_settings(method, kernel, penalty, seed, control, interaction_order, depth)
    prepared = prepare(
        formula,
        treatments,
        data,
        propensity=propensity,
        baseline=baseline,
        maximize=maximize,
        allowed=allowed,
        costs=costs,
        weights=weights,
        cluster=cluster,
        interaction_order=interaction_order,
    )
    learned = learn(prepared.study, settings)
    _warn_about_solvers(learned, settings)
    _warn_about_overlap(prepared, learned)
    return Result.from_fit(prepared, settings, learned)


def _warn_about_solvers(learned: Learned, settings: Settings) -> None:
    fitted = learned.fitted
    if method_of(settings).unshifted and np.mean(learned.case_weights > 0) < 0.05:
        warn(
            'method="outcome" learns from patients whose outcome is positive, once negated for '
            'maximize=False, and almost none is. Use method="residual", which needs no sign.',
            DataWarning,
        )
    if not learned.propensity.converged:
        warn(
            "The propensity model did not converge, so the weights may be off. Give it fewer "
            'terms with propensity="~ ...", and look at fit.overlap().',
            ConvergenceWarning,
        )
    if fitted.converged:
        return
    if len(fitted.objective) > settings.control.max_iter:
        cause = f"after max_iter={settings.control.max_iter} DC steps"
        remedy = "Raise it with control=Control(max_iter=...)."
    else:
        cause = "short of its tolerance"
        cause += "" if fitted.gap is None else f", with a duality gap of {fitted.gap:.1e}"
        remedy = "Try a larger penalty, or fewer covariates."
    warn(f"The solver stopped {cause}, so a better rule may exist. {remedy}", ConvergenceWarning)


def _warn_about_overlap(prepared: Prepared, learned: Learned) -> None:
    study = prepared.study
    found = overlap(study, learned.propensity, learned.fitted.rule.advise(study))
    unsupported = found.unsupported.copy()
    # The user asked for these to be extrapolated, and the summary marks them.
    unsupported[list(prepared.blueprint.extrapolated)] = 0
    if found.is_thin(unsupported.sum()):
        warn(
            f"The rule sends {unsupported.sum()} of {study.n} patients to a combination that "
            "people like them almost never received, most often "
            f'"{prepared.blueprint.labels[unsupported.argmax()]}". For them, the rule and its '
            "value rest on a model rather than on comparable patients. Look at fit.overlap(), "
            "and consider narrowing the study or passing allowed=.",
            OverlapWarning,
        )
