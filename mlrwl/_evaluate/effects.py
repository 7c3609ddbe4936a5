"""Each treatment's average effect and each pair's interaction, as a factorial trial reports."""

from itertools import combinations

import numpy as np

from mlrwl._evaluate.aipw import estimate
from mlrwl._evaluate.crossfit import CrossFit
from mlrwl._evaluate.estimands import Effect, Estimand
from mlrwl._evaluate.evaluation import Effects
from mlrwl._rule.factorial import settings_of
from mlrwl._rule.options import Bars


def effects(crossfit: CrossFit) -> Effects:
    """Before costs, with the terms in the user's order of treatments."""
    place = crossfit.layout.inverse.treatments.tolist()
    terms = (*combinations(range(len(place)), 1), *combinations(range(len(place)), 2))
    found = (effect_of(crossfit, tuple(place[k] for k in term)) for term in terms)
    return Effects(terms, tuple(estimate(own, Estimand.effect(effect)) for own, effect in found))


def effect_of(crossfit: CrossFit, term: tuple[int, ...]) -> tuple[CrossFit, Effect]:
    """A term averaged equally over the settings that can be judged, and the cross-fit to ask.

    An interaction that is assumed away can be estimated only from arms that were received.
    """
    study, menu = crossfit.study, crossfit.comparators.menu
    if crossfit.contrasts is not None and len(term) > crossfit.contrasts.order:
        if menu.search is not None:
            return crossfit, Effect(term, np.zeros(study.n, dtype=np.intp), (np.empty(0, np.intp),))
        crossfit = crossfit.saturated
    regions, assumed = list(menu.regions), crossfit.contrasts is not None
    if assumed:
        # The other treatments' settings then need no support of their own.
        regions = [r for r in regions if set(np.flatnonzero(r.pattern).tolist()) <= set(term)]
    patterns = np.reshape([region.pattern for region in regions], (-1, study.combos.shape[1]))
    bars = Bars(patterns, np.reshape([r.holds(study.x) for r in regions], (-1, study.n)).T > 0)
    first, group = bars.alike(np.zeros(study.n, dtype=np.intp))
    if assumed and crossfit.identified.all():
        barred = [own.any() for own in bars.applying[first]]
        return crossfit, Effect(
            term, group, tuple(np.empty(0, np.intp) if b else None for b in barred)
        )
    known = np.flatnonzero(crossfit.identified)
    supported = bars.take(first).broken(known) == 0
    return crossfit, Effect(term, group, tuple(settings_of(known[own], term) for own in supported))
