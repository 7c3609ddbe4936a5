"""Whether weighting made the compared patients alike."""

from collections.abc import Iterator

import numpy as np

from mlrwl._core.arrays import Floats
from mlrwl._core.sandwich import by_cluster
from mlrwl._core.study import Study
from mlrwl._evaluate.evaluation import Balance
from mlrwl._models.outcome.surface import adjustment

_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
# The chance that noise alone is called an imbalance in some covariate.
_FALSE_ALARM = 0.002


def balance(study: Study, balancing: Floats) -> Balance:
    """Before and after (n, 1) weights for the combination received, or (n, K) for its parts."""
    given = study.combos[study.arm] > 0
    varied = given.any(axis=0) & ~given.all(axis=0)
    before = np.broadcast_to(study.weight[:, None], given.shape)
    given, weights = given[:, varied], (before[:, varied], (before * balancing)[:, varied])
    # (n, K) each: a weighted mean among the treated, less that among the untreated.
    contrasts = [
        w * given / (w * given).sum(axis=0) - w * ~given / (w * ~given).sum(axis=0) for w in weights
    ]
    sizes = np.array(
        [[np.abs(features @ c).max(axis=1) for c in contrasts] for features in _features(study)]
    ).reshape(-1, 2, 2 + len(_QUANTILES))
    mean, shape = sizes[:, :, 0], sizes[:, :, 1:].max(axis=2)
    return Balance(
        mean_before=mean[:, 0],
        mean_after=mean[:, 1],
        shape_before=shape[:, 0],
        shape_after=shape[:, 1],
    )


def worst_imbalances(study: Study, leverage: Floats, asked: Floats) -> list[tuple[int, float]]:
    """For each of (n, G) weightings: where its rows differ most from the (n,) weighting ``asked``.

    That is a covariate and a standardized difference, zero unless chance cannot explain it.
    """
    total = leverage.sum(axis=0)[:, None]
    gaps = (leverage.T / np.where(total > 0, total, 1) - asked / asked.sum()) * (total > 0)
    columns = study.x.shape[1] + study.x_extra.shape[1]
    bar = 2 * np.log(len(gaps) * max(columns, 1) * (2 + len(_QUANTILES)) / _FALSE_ALARM)
    # A rare value that no follower has leaves no spread to see, so unit variance is the least.
    least, sizes = np.square(gaps).sum(axis=1), np.zeros((len(gaps), max(columns, 1)))
    for column, features in enumerate(_features(study)):
        size = gaps @ features.T
        for w, f in np.argwhere(size**2 > bar * least[:, None]):
            seen = np.square(by_cluster(features[f] * gaps[w], study.cluster)).sum()
            if size[w, f] ** 2 > bar * seen:
                sizes[w, column] = max(sizes[w, column], abs(size[w, f]))
    return [(int(own.argmax()), float(own.max())) for own in sizes]


def _features(study: Study) -> Iterator[Floats]:
    """For each covariate, standardised rows: itself, its distance from the middle, its steps."""
    share = study.weight / study.weight.sum()
    for column in adjustment(study).T:
        cuts = np.quantile(column[:: max(len(column) // 20_000, 1)], _QUANTILES)
        features = np.vstack(
            [column, np.abs(column - cuts[len(cuts) // 2]), column > cuts[:, None]]
        )
        features -= (features @ share)[:, None]
        spread = np.sqrt(np.square(features) @ share)
        yield features / np.where(spread > 1e-9, spread, np.inf)[:, None]
