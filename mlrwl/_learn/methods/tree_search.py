"""``method="tree"``: the shallow tree that the outcome model values most."""

import numpy as np

from mlrwl._core.arrays import Ints
from mlrwl._core.parallel import run
from mlrwl._learn.guide import guide_of, surfaces_of
from mlrwl._learn.protocol import Candidate, Fitted, Settings, Trial
from mlrwl._learn.trees.grower import Grower
from mlrwl._learn.trees.nodes import arms_of, as_basis
from mlrwl._models.working import WorkingModels
from mlrwl._rule.rule import Rule

# The model's values carry no noise, so more rows than this would not move a cut. With very many
# arms there are fewer, to bound the table of values.
_MOST_ROWS, _FEWEST_ROWS, _MOST_CELLS = 30_000, 2000, 5_000_000


class TreeSearch:
    name = "tree"

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def only_candidate(self, models: WorkingModels) -> None:
        """A shallower tree, or none, may do as well."""

    def screen(self, models: WorkingModels) -> list[Trial]:
        guide_of(models)
        folds = range(len(surfaces_of(models)) - 1)
        jobs = [(models, number) for number in folds]
        arms = np.zeros((self.settings.depth, models.study.n), dtype=np.intp)
        for number, own in enumerate(run(self._held_out, jobs, self.settings.control, "Tuning")):
            arms[:, models.fold == number] = own
        return [
            Trial(Candidate(method=self.name, detail={"depth": depth}), own)
            for depth, own in enumerate(arms, start=1)
        ]

    def fit(self, models: WorkingModels, candidate: Candidate) -> Fitted:
        basis, arms = as_basis(_grower(models, None).tree(int(candidate.detail["depth"])))
        coef = models.study.combos[arms]
        rule = Rule(basis=basis, coef=coef, intercept=np.zeros(coef.shape[1]), menu=models.menu)
        return Fitted(rule=rule, drivers=guide_of(models).drivers)

    def _held_out(self, models: WorkingModels, number: int) -> list[Ints]:
        """For each depth, what the tree grown without a fold gives that fold's rows."""
        grower, x = _grower(models, number), models.study.x[models.fold == number]
        return [arms_of(grower.tree(depth + 1), x) for depth in range(self.settings.depth)]


def _grower(models: WorkingModels, without: int | None) -> Grower:
    study = models.study
    rows = np.arange(study.n) if without is None else np.flatnonzero(models.fold != without)
    count = min(len(rows), int(np.clip(_MOST_CELLS // len(study.combos), _FEWEST_ROWS, _MOST_ROWS)))
    study = study.take(rows[np.linspace(0, len(rows) - 1, count).round().astype(np.intp)])
    values = surfaces_of(models)[0 if without is None else without + 1](study.x)
    return Grower(
        study, models.menu, values, models.prices, guide_of(models).scale, without is not None
    )
