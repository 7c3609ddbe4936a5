"""Other outcomes on the same cross-fit: its folds, advice and weights, and a model of their own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.errors import InputError
from mlrwl._core.parallel import one_thread, run
from mlrwl._core.quantity import Quantity
from mlrwl._core.study import Study
from mlrwl._evaluate.crossfit import CrossFit, Split, tasks_without, within_contrasts
from mlrwl._evaluate.evaluation import UNKNOWN, Estimate, Evaluation
from mlrwl._evaluate.values import Valuation
from mlrwl._learn.protocol import Settings
from mlrwl._models.outcome.fit import Shared
from mlrwl._models.supplied_outcome import check_outcome
from mlrwl._rule.uses import exactly
from mlrwl._rule.values import Coding, Values


def about(crossfit: CrossFit, quantity: Quantity, shared: Sequence[Shared] = ()) -> CrossFit:
    """The cross-fit of a quantity in its layout. ``shared`` holds each split's earlier fits."""
    study, splits = crossfit.study.about(quantity.outcome), []
    stores = shared or [Shared() for _ in crossfit.splits]
    for split, store in zip(crossfit.splits, stores, strict=True):
        split = replace(split, assignment=replace(split.assignment, study=study))
        if quantity.is_known:
            values, ones = exactly(quantity, study), np.ones(study.n)
            own = replace(split, y=study.y, standing=ones, expected=values, predicted=values)
        else:
            own = _modelled(split, crossfit.settings, store)
        splits.append(own)
    return replace(crossfit, study=study, splits=tuple(splits), is_exact=quantity.is_known)


def limits_under_rule(crossfit: CrossFit, shared: Sequence[Shared] = ()) -> tuple[Estimate, ...]:
    """The mean of each quantity that is limited."""
    fits = (about(crossfit, own, shared) for own in crossfit.study.limits)
    return tuple(Valuation(own).chosen(own.rule) for own in fits)


def with_side_effects(
    evaluation: Evaluation, crossfit: CrossFit, shared: Sequence[Shared]
) -> Evaluation:
    """With what the rule uses of each limit, and what it does to a competing event."""
    limits = limits_under_rule(crossfit, shared)
    return replace(evaluation, limits=limits, competing=_competing(crossfit, shared))


def _competing(crossfit: CrossFit, shared: Sequence[Shared]) -> tuple[Estimate, ...]:
    """As ``Evaluation.competing``."""
    if crossfit.study.outcome.competing is None:
        return ()
    fit = about(crossfit, Quantity(name="", outcome=crossfit.study.outcome.rival()), shared)
    valuation, others = Valuation(fit), (fit.best_fixed, fit.observed)
    none = valuation.beside(0) if fit.identified[0] else (UNKNOWN, UNKNOWN)
    free = [*map(valuation.chosen, (fit.rule, *others)), none[0]]
    gains = [*(valuation.chosen(fit.rule, other) for other in others), none[1]]
    return (
        *(replace(own, estimate=1 - own.estimate) for own in free),
        *(replace(own, estimate=-own.estimate) for own in gains),
    )


def _modelled(split: Split, settings: Settings, shared: Shared) -> Split:
    study, fold, contrasts = split.assignment.study, split.fold, split.assignment.contrasts
    jobs = [(study, settings, fold, number, shared) for number in range(fold.max() + 1)]
    done = run(_without_fold, jobs, settings.control, "Cross-fitting")
    places = np.argsort(np.argsort(fold, kind="stable"))
    parts = zip(*(tables for tables, _ in done), strict=True)
    y, standing, *tables = (np.concatenate(own)[places] for own in parts)
    with one_thread():
        expected, predicted = (
            within_contrasts(contrasts, Values(table, done[0][1]), study) for table in tables
        )
    return replace(split, y=y, standing=standing, expected=expected, predicted=predicted)


def _without_fold(
    study: Study, settings: Settings, fold: Ints, number: int, shared: Shared
) -> tuple[tuple[Floats, ...], Coding]:
    inside = study.take(fold == number)
    task = tasks_without(study.take(fold != number), settings, fold, number, shared)[0]
    models = task.models
    try:
        check_outcome(estimator := settings.control.outcome_model, study.outcome)
    except InputError:
        # A classifier that the user chose for their outcome cannot model a bill.
        estimator = None
    expected = models.predicted(inside, estimator).table
    tables = *models.completed(inside), expected, task.surface(inside.x)
    return tables, models.coding
