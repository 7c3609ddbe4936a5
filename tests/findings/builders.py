"""Simulated trials, and results built by hand so that no learner's tuning can move a test."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mlrwl._core.control import Control
from mlrwl._evaluate.evaluation import Estimate, Evaluation, Overlap
from mlrwl._findings.profile import profile
from mlrwl._findings.record import Record, StoredFindings
from mlrwl._findings.tally import tally
from mlrwl._learn.learned import ModelFits
from mlrwl._learn.protocol import Candidate, Settings
from mlrwl._result import Result
from mlrwl._rule.bases import Identity, JoinedBasis, KernelBasis, NetworkBasis, ProductBasis
from mlrwl._rule.kernels import RBF, Linear, Poly
from mlrwl._rule.menu import Menu
from mlrwl._rule.rule import Rule
from mlrwl._study.prepare import prepare

DRUGS = ["su", "met"]
FORMULA = "y ~ age + bmi + C(sex)"
HOSTILE = {"y": "cost_$ & 5%", "age": "$a^2$ {x} #1", "su": "<b>su</b>", "met": "$met_é$"}
HOSTILE_FORMULA = "`cost_$ & 5%` ~ `$a^2$ {x} #1` + bmi + C(sex)"
HOSTILE_LEVELS = {"female": "<i>&amp;", "male": '\\bad ~"[*] µ≥字 $x^$'}


def _bases():
    """One basis of each kind, on the three design columns of FORMULA."""
    rng = np.random.default_rng(3)
    bases = {
        "identity": Identity(),
        "rbf": KernelBasis(RBF(0.3), rng.normal(size=(6, 2)), np.array([0.0, 1.0, 0.5])),
        "product": ProductBasis(
            column=np.array([0, 1, 2]),
            kind=np.array([0, 1, 2]),
            knot=np.array([0.0, 0.2, -0.5]),
            terms=np.array([[0, -1], [1, 2], [2, 2]]),
            low=np.full(3, -1.5),
            high=np.full(3, 1.5),
        ),
        "network": NetworkBasis(
            (rng.normal(size=(3, 4)), rng.normal(size=(4, 2))), (np.ones(4), np.ones(2))
        ),
        "poly": KernelBasis(Poly(3), rng.normal(size=(5, 3)), np.ones(3)),
    }
    return bases | {"joined": JoinedBasis(tuple(bases.values()))}


BASES = _bases()


def trial(n=600, seed=0):
    """A randomized trial in which su helps past age 55, and met past a bmi of 28."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": rng.uniform(30, 80, n),
            "bmi": rng.uniform(18, 38, n),
            "sex": rng.choice(["female", "male"], n),
            "su": rng.integers(0, 2, n),
            "met": rng.integers(0, 2, n),
        }
    )
    effect = data.su * (data.age - 55) / 10 + data.met * (data.bmi - 28) / 4
    return data.assign(y=5 + effect + rng.normal(0, 0.5, n))


def hostile_trial(n=300):
    """The trial, with names and levels that are markup in HTML, LaTeX or matplotlib."""
    return trial(n).replace({"sex": HOSTILE_LEVELS}).rename(columns=HOSTILE)


def factorial(names, covariates, n):
    """A trial in which each combination of the named treatments has as many rows as the next."""
    rng = np.random.default_rng(1)
    columns = {name: rng.normal(size=n) for name in covariates}
    columns |= {name: (np.arange(n) >> k) & 1 for k, name in enumerate(names)}
    return pd.DataFrame(columns).assign(y=rng.normal(size=n))


def by_hand(
    formula=FORMULA, treatments=DRUGS, data=None, *, basis=None, scores=None, regions=(), **options
):
    """A result with random coefficients and made-up findings, in the state of a loaded one."""
    prepared = prepare(formula, treatments, trial() if data is None else data, **options)
    study, rng = prepared.study, np.random.default_rng(2)
    arms, k = study.combos.shape
    basis, width = basis or Identity(), arms if scores == "combinations" else k
    rule = Rule(
        basis=basis,
        coef=rng.normal(size=(basis(study.x[:1]).shape[1], width)),
        intercept=rng.normal(0, 0.2, width),
        menu=Menu(study.combos, study.allowed, study.contraindicated, regions),
        by_combination=scores == "combinations",
    )
    record = Record(
        blueprint=prepared.blueprint,
        settings=Settings(method="residual", kernel=None, penalty=0.01, seed=0, control=Control()),
        candidate=Candidate(method="residual", kernel=Linear(), penalty=0.01),
        rule=rule,
        tuning=(),
        reason="",
        objective=(0.5, 0.3, 0.25),
        gap=3e-9,
        converged=True,
        low_rank=None,
        drivers=None,
        models=ModelFits(
            propensity_kind="logit",
            propensity_converged=True,
            ridge=12.0,
            pseudo_r2=0.04,
            floor=np.full(arms, 0.1 / arms),
            baseline_r2=0.3,
        ),
    )
    chosen, flat = rule.arms(study.x, study.conditions), np.full(arms, 1 / arms)
    overlap = Overlap(
        received=study.counts,
        recommended=np.bincount(chosen[chosen >= 0], minlength=arms),
        lowest=flat / 2,
        highest=flat * 1.5,
        effective=study.counts * 0.9,
        floored=np.zeros(arms, dtype=int),
        unsupported=np.zeros(arms, dtype=int),
    )
    means = profile(prepared.covariates, chosen, study.weight, arms)
    return Result(
        record,
        StoredFindings(
            evaluation(arms), overlap, means, tally(rule, study, rule.advise(study), None)
        ),
    )


def evaluation(arms, gain=0.13, se=0.05, unit=1.0, df=np.inf):
    """Findings in which the last arm is the best fixed one, and the rule is ahead by ``gain``."""

    def estimate(value, error=0.05):
        return Estimate(unit * value, unit * error, df)

    fixed = np.linspace(0.5, 1, arms)
    return Evaluation(
        rule=estimate(1 + gain),
        best_fixed=estimate(1),
        observed=estimate(0.75),
        over_best_fixed=estimate(gain, se),
        over_observed=estimate(0.25 + gain),
        fixed=tuple(map(estimate, fixed)),
        over_fixed=tuple(map(estimate, 1 + gain - fixed)),
        subgroup_gain=tuple(map(estimate, 1 - fixed)),
        best_arm=arms - 1,
        best_arm_share=1.0,
        outcome_r2=0.5,
    )


def altered(result, **changes):
    """A hand-built result with other fields in its record, or in its findings."""
    found = {
        name: changes.pop(name) for name in ("evaluation", "overlap", "tally") if name in changes
    }
    return Result(replace(result._record, **changes), replace(result._findings, **found))
