"""From per-row scores to estimates."""

from mlrwl._core.arrays import Bools, Floats
from mlrwl._core.sandwich import mean_and_variance
from mlrwl._core.study import Study
from mlrwl._evaluate.evaluation import Estimate


def mean_of(
    values: Floats, study: Study, extra_variance: float = 0.0, among: Bools | Floats | None = None
) -> Estimate:
    """The mean of (n,) values, perhaps among some rows, respecting weights and clusters."""
    weight = study.weight if among is None else study.weight * among
    mean, variance, freedom = mean_and_variance(values, weight, study)
    return Estimate(mean, (variance + extra_variance) ** 0.5, freedom)
