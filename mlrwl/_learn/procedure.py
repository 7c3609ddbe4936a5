"""The whole learning procedure: working models, tuning, and the final fit."""

from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Bools
from mlrwl._core.parallel import one_thread
from mlrwl._core.study import Study
from mlrwl._learn.fixed import best_fixed, fixed_trial
from mlrwl._learn.learned import Learned, Score
from mlrwl._learn.methods.catalogue import method_of
from mlrwl._learn.protocol import FIXED, Candidate, Fitted, Settings
from mlrwl._learn.tuning import choose
from mlrwl._models.working import WorkingModels
from mlrwl._rule.menu import Menu
from mlrwl._rule.rule import fixed_rule
from mlrwl._solver.problem import normalised


def working_models(
    study: Study, settings: Settings, validation: Bools | None = None
) -> WorkingModels:
    return WorkingModels(
        study,
        seed=settings.seed,
        folds=settings.control.folds,
        adaptive=method_of(settings).model_based,
        validation=validation,
    )


def learn(study: Study, settings: Settings, validation: Bools | None = None) -> Learned:
    """Tune by cross-validation, or on the ``validation`` rows; then fit to the whole study."""
    with one_thread():
        return learn_from(working_models(study, settings, validation), settings)


def learn_from(models: WorkingModels, settings: Settings) -> Learned:
    learner = method_of(settings).learner(settings)
    candidate = learner.only_candidate(models)
    tuning: tuple[Score, ...] = ()
    reason = ""
    if candidate is None:
        trials = learner.screen(models)
        if not isinstance(settings.penalty, float):
            fixed = Candidate(method=FIXED, kernel=trials[0].candidate.kernel, penalty=np.inf)
            trials.insert(0, fixed_trial(models, fixed))
        tuning, reason = choose(models, trials, guided=method_of(settings).model_based)
        candidate = next(score.candidate for score in tuning if score.chosen)
    fitted = _fit_fixed(models, settings) if candidate.is_fixed else learner.fit(models, candidate)
    own = fitted.case_weights
    return Learned(
        candidate=candidate,
        fitted=replace(fitted, case_weights=None),
        tuning=tuning,
        reason=reason,
        case_weights=models.residual_weights if own is None else own,
        propensity=models.propensity,
        baseline_r2=models.baseline_r2,
        best_arm=best_fixed(models) if tuning else None,
    )


def _fit_fixed(models: WorkingModels, settings: Settings) -> Fitted:
    study = models.study
    arm = best_fixed(models)
    method = method_of(settings)
    weights = models.outcome_weights if method.unshifted else models.residual_weights
    # With every margin at ±1 and no slopes, ψ is 1 for exactly the rows that received another arm.
    loss = float(normalised(weights) @ (study.arm != arm))
    return Fitted(
        rule=fixed_rule(arm, study.x.shape[1], Menu(study.combos, study.allowed)),
        objective=(loss,) if method.psi_loss else (),
        case_weights=weights,
    )
