"""Other people's methods, as a careful user would set them up. Each returns a chooser of arms."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold

from mlrwl._examples.truth import Simulation, every_combination
from mlrwl._rule.cube import Contrasts

Chooser = Callable[[pd.DataFrame], np.ndarray]
"""From a table to each row's column of ``Simulation.means``."""

_LIGHTGBM = {"n_jobs": 1, "verbose": -1, "random_state": 0}


def _arrays(study: Simulation):
    """An encoder of tables, the covariates, the arms, the outcome, and every combination."""
    names = study.formula.partition("~")[2].replace(" ", "").split("+")
    known = pd.get_dummies(study.data[names], drop_first=True).astype(float)
    centre, scale = known.mean(), known.std().replace(0, 1)

    def encode(data):
        dummies = pd.get_dummies(data[names]).reindex(columns=known.columns, fill_value=0)
        return ((dummies.astype(float) - centre) / scale).to_numpy()

    k = len(study.treatments)
    arm = study.data[study.treatments].to_numpy() @ 2 ** np.arange(k)[::-1]
    return encode, encode(study.data), arm, study.data.y.to_numpy(float), every_combination(k)


def _folds(study: Simulation) -> list[tuple[np.ndarray, np.ndarray]]:
    """Five splits, which keep together the rows that share a ``unit`` if there is that column."""
    unit = study.data["unit"] if "unit" in study.data else np.arange(len(study.data))
    return list(GroupKFold(5, shuffle=True, random_state=0).split(study.data, groups=unit))


def _argmax(encode, combos, predict) -> Chooser:
    """The chooser that follows a model of the outcome on (x, a)."""

    def choose(data):
        new = encode(data)
        given = (np.hstack([new, np.tile(combo, (len(new), 1))]) for combo in combos)
        return np.argmax([predict(rows) for rows in given], axis=0)

    return choose


def lightgbm(study: Simulation) -> Chooser:
    """Boosted trees on (x, a), their size and number chosen by 5-fold cross-validation."""
    import lightgbm as lgb

    encode, x, arm, y, combos = _arrays(study)
    table = np.hstack([x, combos[arm]])
    tried = []
    for leaves in (6, 24):
        params = _LIGHTGBM | {"num_leaves": leaves, "learning_rate": 0.05, "min_child_samples": 10}
        stop = [lgb.early_stopping(30, verbose=False)]
        errors = lgb.cv(
            params | {"metric": "l2"}, lgb.Dataset(table, y), 600, _folds(study), callbacks=stop
        )
        tried.append((errors["valid l2-mean"][-1], len(errors["valid l2-mean"]), leaves, params))
    _, rounds, _, params = min(tried)
    model = lgb.train(params, lgb.Dataset(table, y), rounds)
    return _argmax(encode, combos, lambda rows: model.predict(rows, num_threads=1))


def quadratic_lasso(study: Simulation) -> Chooser:
    """A cross-validated lasso on quadratic terms times treatment contrasts."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LassoCV
    from sklearn.preprocessing import PolynomialFeatures

    encode, x, arm, y, combos = _arrays(study)
    expand = PolynomialFeatures(2).fit(x)
    basis, k = expand.transform(x), combos.shape[1]
    orders = [o for o in range(1, k + 1) if Contrasts(k, o).count * basis.shape[1] <= 2500]
    table = Contrasts(k, max(orders, default=1)).products(2.0 * combos - 1)
    design = (basis[:, :, None] * table[arm][:, None]).reshape(len(y), -1)
    scale = np.where(design.std(axis=0) > 0, design.std(axis=0), 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        wide = design.shape[1] > len(y) / 2
        model = LassoCV(alphas=25, eps=1e-2 if wide else 2e-3, tol=1e-3).fit(design / scale, y)
    coef = (model.coef_ / scale).reshape(basis.shape[1], -1) @ table.T
    return lambda data: (expand.transform(encode(data)) @ coef).argmax(axis=1)


def catboost(study: Simulation) -> Chooser:
    """CatBoost on (x, a), with depth 4 and 32 bins: the mean of five early-stopped fits."""
    from catboost import CatBoostRegressor, sum_models

    encode, x, arm, y, combos = _arrays(study)
    table, fits = np.hstack([x, combos[arm]]), []
    for train, held in _folds(study):
        model = CatBoostRegressor(
            depth=4, border_count=32, thread_count=1, verbose=0, allow_writing_files=False
        )
        check = table[held], y[held]
        fits.append(model.fit(table[train], y[train], eval_set=check, early_stopping_rounds=50))
    summed = sum_models(fits)
    return _argmax(encode, combos, lambda rows: summed.predict(rows, thread_count=1))


def bart(study: Simulation) -> Chooser:
    """stochtree's BART on (x, a) with its defaults: 200 trees, a warm start, and 100 draws."""
    from stochtree import BARTModel

    encode, x, arm, y, combos = _arrays(study)
    model = BARTModel()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        settings = {"random_seed": 0, "num_threads": 1}
        model.sample(np.hstack([x, combos[arm]]), y, general_params=settings)
    return _argmax(encode, combos, lambda rows: model.predict(rows, type="mean", terms="y_hat"))


def ridge(study: Simulation) -> Chooser:
    """A cross-validated ridge on the covariates times each treatment."""
    from sklearn.linear_model import RidgeCV

    return _linear(study, RidgeCV(np.logspace(0, 5, 11), cv=_folds(study)))


def lasso(study: Simulation) -> Chooser:
    """A cross-validated lasso on the covariates times each treatment."""
    from sklearn.linear_model import LassoCV

    return _linear(study, LassoCV(alphas=20, eps=1e-2, tol=1e-3, cv=_folds(study)))


def _linear(study: Simulation, model) -> Chooser:
    from sklearn.exceptions import ConvergenceWarning

    encode, x, arm, y, combos = _arrays(study)
    table = Contrasts(combos.shape[1], 1).products(2.0 * combos - 1)
    # A large constant leaves the treatments' average effects almost unpenalised.
    constant = ((0, 0), (1, 0))
    design = np.pad(x, constant, constant_values=10)[:, :, None] * table[arm][:, None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        coef = model.fit(design.reshape(len(y), -1), y).coef_.reshape(-1, table.shape[1]) @ table.T
    return lambda data: (np.pad(encode(data), constant, constant_values=10) @ coef).argmax(axis=1)


def policy_forest(study: Simulation) -> Chooser:
    """econml's DRPolicyForest: 100 trees, 3 folds, and a LightGBM outcome model."""
    from econml.policy import DRPolicyForest

    return _policy(study, DRPolicyForest, n_estimators=100, n_jobs=1)


def policy_tree(study: Simulation) -> Chooser:
    """econml's DRPolicyTree of depth 2, with the forest's folds and models."""
    from econml.policy import DRPolicyTree

    return _policy(study, DRPolicyTree, max_depth=2)


def _policy(study: Simulation, learner, **settings) -> Chooser:
    from lightgbm import LGBMRegressor
    from sklearn.linear_model import LogisticRegression

    encode, x, arm, y, _ = _arrays(study)
    # It needs every arm in every fold.
    common = np.bincount(arm)[arm] >= 3
    policy = learner(
        model_regression=LGBMRegressor(**_LIGHTGBM),
        model_propensity=LogisticRegression(max_iter=1000),
        min_propensity=0.1 / len(set(arm)),
        cv=3,
        random_state=0,
        **settings,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        policy.fit(y[common], arm[common], X=x[common])
    return lambda data: np.unique(arm[common])[policy.predict(encode(data))]


PEERS = {
    "CatBoost": catboost,
    "BART": bart,
    "LightGBM": lightgbm,
    "quadratic lasso": quadratic_lasso,
    "DRPolicyForest": policy_forest,
}
