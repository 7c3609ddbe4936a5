"""How the recommendations change when the study is resampled."""

import numpy as np

from mlrwl._core.arrays import Ints
from mlrwl._core.folds import assign_folds, stream
from mlrwl._core.parallel import run
from mlrwl._core.study import Study
from mlrwl._learn.procedure import learn_from, tasks_for
from mlrwl._learn.protocol import Settings
from mlrwl._rule.layout import Layout


def resample_choices(study: Study, settings: Settings, resamples: int) -> Ints:
    """(resamples, n): the codes recommended by the whole procedure, rerun on random halves.

    A half drawn without replacement varies about the whole study as much as a new study would,
    like a bootstrap sample. It has no repeated rows to leak between the tuning folds.
    """
    layout = Layout.of(study)
    study = layout.study(study)
    jobs = [(study, settings, number) for number in range(resamples)]
    return np.array(
        [layout.inverse.advice(own) for own in run(_refit, jobs, settings.control, "Resampling")]
    )


def _refit(study: Study, settings: Settings, number: int) -> Ints:
    half = assign_folds(study, 2, stream(settings.seed, "stability", number // 2)) == number % 2
    return learn_from(tasks_for(study.take(half), settings), settings)[1].fitted.rule.advise(study)
