"""The warnings that a finished fit gives."""

import numpy as np

from mlrwl._core.errors import ConvergenceWarning, DataWarning, OverlapWarning
from mlrwl._core.phrases import quote
from mlrwl._core.warn import warn
from mlrwl._findings.record import LiveFindings
from mlrwl._learn.budget import shares
from mlrwl._learn.learned import Learned
from mlrwl._learn.methods.catalogue import method_of
from mlrwl._learn.protocol import Settings

# In a large study the budget is met on a sample of the rows, so it is this rough.
_BUDGET_SLACK = 0.01


def warn_about(fit: LiveFindings) -> None:
    """Say at once what would otherwise wait for the summary."""
    _warn_about_solvers(fit.learned, fit.settings)
    _warn_about_overlap(fit)
    _warn_about_budgets(fit)
    _warn_about_limits(fit)
    _warn_about_leaves(fit.settings, fit.prepared.study.n)


def _warn_about_solvers(learned: Learned, settings: Settings) -> None:
    fitted = learned.returned.fitted
    if method_of(settings).unshifted and np.mean(learned.case_weights > 0) < 0.05:
        warn(
            'method="outcome" learns from patients whose outcome is positive, once negated for '
            'maximize=False, and almost none is. Use method="residual", which needs no sign.',
            DataWarning,
        )
    if not learned.models.propensity_converged:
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


def _warn_about_overlap(fit: LiveFindings) -> None:
    prepared, study, found = fit.prepared, fit.prepared.study, fit.overlap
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


def _warn_about_budgets(fit: LiveFindings) -> None:
    blueprint = fit.prepared.blueprint
    for name, limit in blueprint.budget.items():
        k = blueprint.treatments.index(name)
        share = shares(fit.prepared.study, fit.learned.advice)[k]
        if fit.learned.unspent is not None and fit.learned.unspent[k]:
            warn(
                f"The rule gives {quote(name)} to {share:.0%} of the patients, although its budget "
                f"is {limit:.0%} and more would gain. It cannot tell those next in line apart. "
                "Give the rest by lottery, or try another method or a covariate with more values.",
                DataWarning,
            )
        if share > limit + _BUDGET_SLACK:
            warn(
                f"The rule gives {quote(name)} to {share:.0%} of the patients, beyond its budget "
                f"of {limit:.0%}, because the other restrictions leave many of them nothing else. "
                "Look at fit.restrictions, and raise the budget or allow more combinations.",
                DataWarning,
            )


def _warn_about_limits(fit: LiveFindings) -> None:
    for limit, kept in zip(fit.prepared.blueprint.limits, fit.learned.limits, strict=True):
        about = f"limit of {limit.most:g} on {quote(limit.name)}"
        if kept.excess:
            warn(
                f"The rule goes beyond the {about}, to about {limit.most + kept.excess:.3g}: no "
                "rule of this kind was found that keeps it. Raise it or another limit, or try "
                'method="auto".',
                DataWarning,
            )
        elif kept.unspent:
            warn(
                f"The rule stays well short of the {about}, although more would gain. It cannot "
                "tell those next in line apart. Try another method, or a covariate with more "
                "values.",
                DataWarning,
            )


def _warn_about_leaves(settings: Settings, rows: int) -> None:
    if settings.min_leaf is not None and 2 * settings.min_leaf > rows:
        warn(
            f"With min_leaf={settings.min_leaf}, {rows} rows cannot be split, so everyone gets the "
            f"same. Use min_leaf={rows // 2} or less.",
            DataWarning,
        )
