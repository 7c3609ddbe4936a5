"""The usual evaluation, overlap and stability, for the combinations that a rule's menu lists."""

from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Bools, Ints
from mlrwl._core.folds import assign_folds, stream
from mlrwl._core.order import canonical_order, in_order
from mlrwl._core.parallel import one_thread, run
from mlrwl._core.study import Study
from mlrwl._evaluate.evaluation import Estimate, Evaluation, Overlap
from mlrwl._evaluate.held_out import Policy
from mlrwl._evaluate.intervals.contrast import UNKNOWN
from mlrwl._evaluate.intervals.doubts import distinct, imbalance_in
from mlrwl._evaluate.overlap import overlap
from mlrwl._evaluate.unlisted.checks import doubts_about
from mlrwl._evaluate.unlisted.contrast import Valuer
from mlrwl._evaluate.unlisted.effects import effects_and_tests
from mlrwl._evaluate.unlisted.held_out import Crossed
from mlrwl._learn.protocol import Settings
from mlrwl._learn.unlisted import Model, as_covariates, rule_from
from mlrwl._models.factorial.margins import Margins
from mlrwl._rule.cube import codes_of
from mlrwl._rule.menu import NO_OPTION
from mlrwl._rule.search_rule import arms_of

# So many of the commonest recommendations are valued as fixed combinations and as subgroups.
_LEADING = 12
# A smaller subgroup has fewer rows than it takes to estimate a variance from such uneven weights.
_SMALLEST_GROUP = 30
# A treatment, or going without it, that patients like this one got less often than this.
_THIN_CHANCE = 0.02


def values_of(crossed: Crossed, among: Bools | None = None) -> Evaluation:
    """The rule beside the best fixed combination and observed care. No other arm is valued."""
    study, rule, fixed = crossed.study, crossed.rule, crossed.best_fixed
    valuer, combos = _valuer(crossed, among), crossed.fitted.menu.combos
    observed, unknown = crossed.given(NO_OPTION), (UNKNOWN,) * len(combos)
    variance = float(np.cov(study.y, aweights=study.weight, ddof=0)) or 1
    with one_thread():
        doubts = [doubts_about(crossed, policy.held, valuer.rows) for policy in (rule, fixed)]
        own, other = (imbalance_in(found) for found in doubts)
        return Evaluation(
            rule=valuer.estimate(rule, imbalance=own),
            best_fixed=valuer.estimate(fixed, imbalance=other),
            observed=valuer.estimate(observed),
            over_best_fixed=valuer.estimate(rule, fixed, max(own, other)),
            over_observed=valuer.estimate(rule, observed, own),
            fixed=unknown,
            over_fixed=unknown,
            subgroup_gain=unknown,
            best_arm=int(arms_of(crossed.best_codes[:1], combos)[0]),
            best_arm_share=float(np.mean(crossed.best_codes[1:] == crossed.best_codes[0])),
            outcome_r2=1 - crossed.squared_error / variance,
            doubts=distinct([*doubts[0], *doubts[1]]),
        )


def value_beside(
    crossed: Crossed, codes: Ints | int, among: Bools | None = None
) -> tuple[Estimate, Estimate]:
    """The value of asking for one code or (n,) codes, and the rule's value less that."""
    valuer = _valuer(crossed, among)
    with one_thread():
        policy = crossed.given(np.broadcast_to(codes, crossed.study.n)[crossed.order])
        return valuer.estimate(policy), valuer.estimate(crossed.rule, policy)


def gain_among(crossed: Crossed, among: Bools) -> Estimate:
    """The rule's gain over the named best fixed combination, among some of the rows."""
    with one_thread():
        return _valuer(crossed, among).estimate(crossed.rule, crossed.named)


def full_report(crossed: Crossed) -> Evaluation:
    """``values_of``, with effects, and with "none" and the commonest recommendations valued too."""
    found, listed = values_of(crossed), codes_of(crossed.fitted.menu.combos)
    advice = arms_of(crossed.rule.final, crossed.fitted.menu.combos)
    sent = np.bincount(advice[advice != NO_OPTION], minlength=len(listed))
    leading = np.lexsort((listed, -sent))[: min(_LEADING, np.count_nonzero(sent))]
    fixed, over, gains = list(found.fixed), list(found.over_fixed), list(found.subgroup_gain)
    with one_thread():
        for arm in {found.best_arm, *leading, *np.flatnonzero(listed == 0)}:
            fixed[arm], over[arm] = value_beside(crossed, listed[arm])
        for arm in np.flatnonzero(sent >= _SMALLEST_GROUP):
            members = (crossed.rule.held == listed[arm]).any(axis=0)
            if members.sum() >= _SMALLEST_GROUP:
                sent_to = Policy.given(np.full(crossed.study.n, listed[arm]), len(crossed.split))
                gains[arm] = Valuer(crossed, members).estimate(sent_to, crossed.named)
        effects, heterogeneity = effects_and_tests(crossed)
    by_arm = {"fixed": tuple(fixed), "over_fixed": tuple(over), "subgroup_gain": tuple(gains)}
    return replace(found, effects=effects, heterogeneity=heterogeneity, **by_arm)  # type: ignore[arg-type]


def overlap_of(study: Study, margins: Margins, recommended: Ints) -> Overlap:
    """A row is unsupported if any one treatment that it is to get, or go without, is."""
    found = overlap(study, margins, recommended)
    thin = (margins.of_each(study.combos[recommended]) < _THIN_CHANCE).any(axis=1)
    thin &= recommended != NO_OPTION
    return replace(found, unsupported=np.bincount(recommended[thin], minlength=len(study.combos)))


def resample_codes(study: Study, settings: Settings, resamples: int) -> Ints:
    """(resamples, n): like ``resample_choices``, but codes, since a refit's may not be listed."""
    order = canonical_order(study)
    study = in_order(study, order)
    jobs = [(study, settings, number) for number in range(resamples)]
    return np.array(run(_refit, jobs, settings.control, "Resampling"))[:, np.argsort(order)]


def _refit(study: Study, settings: Settings, number: int) -> Ints:
    rng = stream(settings.seed, "stability", number // 2)
    half = study.take(assign_folds(as_covariates(study), 2, rng) == number % 2)
    return rule_from(half, Model.of(half, settings))[0].codes(study.x, study.conditions)


def _valuer(crossed: Crossed, among: Bools | None) -> Valuer:
    return Valuer(crossed, None if among is None else among[crossed.order])
