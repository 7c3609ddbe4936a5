"""The one call: check, convert, learn, and hand back a result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from mlrwl._core.control import Control
from mlrwl._findings.call import as_call, beyond
from mlrwl._findings.record import LiveFindings, Record
from mlrwl._findings.wording.alerts import warn_about
from mlrwl._learn.study_fit import learn
from mlrwl._result import Result
from mlrwl._rule.kernels import Kernel
from mlrwl._settings import DEFAULT_DEPTH, check_settings, for_study, forgiving
from mlrwl._study.arms import Arms
from mlrwl._study.prepare import prepare


@forgiving
def mlrwl(
    formula: str,
    treatments: str | Arms | Sequence[str | Arms] | Mapping[str, Any],
    data: Any,
    *,
    method: str = "residual",
    kernel: str | Kernel | None = None,
    penalty: str | float | Iterable[float] = "cv",
    depth: int = DEFAULT_DEPTH,
    min_leaf: int | None = None,
    propensity: str | Mapping[Any, float] | ArrayLike | None = None,
    baseline: str | None = None,
    maximize: bool = True,
    allowed: str | Iterable[Any] | Callable[[Any], bool] | None = None,
    interaction_order: int | None = None,
    costs: Mapping[str, float | str] | None = None,
    supported_only: bool = True,
    contraindications: Mapping[str, str] | None = None,
    budget: Mapping[str, float] | None = None,
    limits: Mapping[str, float] | None = None,
    horizon: float | None = None,
    measure: str = "rmst",
    missing: str = "drop",
    weights: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    seed: int = 0,
    control: Control | None = None,
) -> Result:
    """Learn which combination of yes/no treatments each patient should get.

    Parameters
    ----------
    formula : str
        ``"outcome ~ covariates"``. The right side holds what the rule may look at. For a
        time to an event, write ``"Surv(time, event) ~ covariates"`` and give ``horizon``.
        ``Surv(time, event, competing=other)`` names another event that rules this one out.
    treatments : str, Arms, list of these, or dict
        One column for each treatment, or ``{column: value or values that mean "given"}``. `Arms`
        reads one column of arms or doses as several treatments.
    data : DataFrame or dict
        A pandas, polars or Arrow table, a dict of columns, or a list of rows. It is not modified.
    method : str, default "residual"
        ``"residual"`` is the paper's method, and ``"outcome"`` is that without the shift by
        g(X). ``"augmented"`` learns from doubly robust scores for every combination. ``"auto"``
        chooses among these and the outcome model's own best guess. ``"tree"`` is a shallow
        decision tree. ``"fixed"`` is one combination for everyone, and the quick way to
        ``effects()``. The paper's rivals are ``"l1_pls"``, ``"owl_dl"``, ``"owl_md"`` and
        ``"mowl"``.
    kernel : str or kernel, optional
        ``"linear"``, ``"rbf"``, ``"poly"``, ``"auto"``, or a `Linear`, `RBF` or `Poly` object.
        The default is linear, except that ``method="auto"`` tries the others if in doubt.
    penalty : "cv", float or list of float, default "cv"
        λ. ``"cv"`` and a list are cross-validated, against the best fixed combination too. A
        number gives the fit at that λ.
    depth : int, default 2
        For ``method="tree"``: the most questions that it may ask about a patient, from 1 to 3.
    min_leaf : int, optional
        For ``method="tree"``: the fewest rows in a leaf. The default is 20, or a fifth of the
        rows if that is fewer.
    propensity : str, dict or array, optional
        The default is a ridge multinomial logit on the covariates of the rule and of ``baseline``,
        and ``"~ terms"`` is one on those terms. Known probabilities are ``"uniform"``,
        ``{combination: probability}``, or a column name or array with the probability of the
        combination received.
    baseline : str, optional
        ``"~ terms"`` for g(X). The default is the rule's covariates.
    maximize : bool, default True
        False where a smaller outcome is better. Results keep the outcome's sign and units.
    allowed : list, function or "all", optional
        The combinations that may be recommended, or a function from a set of treatment names to
        bool. The default is those seen often enough to judge, which a function narrows. With
        ``interaction_order``, ``"all"`` is every combination that the data identify.
    interaction_order : int, optional
        Your assumption that no more than this many treatments interact. With ``"augmented"``,
        ``"auto"``, ``"tree"`` or ``"fixed"``, it lets ``allowed`` hold combinations rarely or never
        given. Every estimate then rests on it.
    costs : dict, optional
        ``{treatment: cost in outcome units}``. A cost is a number or a column name.
    supported_only : bool, default True
        Never recommend what patients like this one were practically never given.
    contraindications : dict, optional
        ``{treatment or combination: condition}``, such as ``{"met": "egfr < 30"}``. Where the
        condition holds or cannot be judged, nothing that contains the key is recommended.
    budget : dict, optional
        ``{treatment: largest share of patients}``. It goes to those who gain most. The name of
        a column of doses means any of them.
    limits : dict, optional
        ``{expression: largest mean under the rule}``, such as ``{"bleed": 0.03}`` or
        ``{"15 * mail + 30 * call": 5}``. An expression is on any columns, with treatments as 0/1.
    horizon : float, optional
        With ``Surv``: the time up to which survival counts.
    measure : str, default "rmst"
        With ``Surv``: ``"rmst"`` is the mean survival time up to the horizon, and ``"survival"``
        the chance of reaching it.
    missing : str, default "drop"
        ``"drop"`` leaves out rows that miss anything the fit uses, and counts them in the summary.
        ``"adjust"`` keeps those that lack only the outcome or covariates.
    weights : str or array, optional
        Sampling weights.
    cluster : str or array, optional
        Groups that folds keep whole and standard errors respect.
    seed : int, default 0
        Governs all randomness.
    control : Control, optional
        Numerical settings, and your own outcome and propensity models.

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
    arguments = {name: value for name, value in locals().items() if name not in ("formula", "data")}
    settings = check_settings(
        method, kernel, penalty, seed, control, interaction_order, depth, min_leaf
    )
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
        supported_only=supported_only,
        contraindications=contraindications,
        budget=budget,
        limits=limits,
        horizon=horizon,
        measure=measure,
        missing=missing,
    )
    settings = for_study(settings, prepared.study)
    learned = learn(prepared.study, settings)
    prepared, call = prepared.listing(learned.returned.fitted.rule.menu.combos), as_call(arguments)
    findings = LiveFindings(prepared, settings, learned, beyond(call, arguments))
    warn_about(findings)
    return Result(replace(Record.of(prepared.blueprint, settings, learned), call=call), findings)
