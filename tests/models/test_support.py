"""Regions without support are found where they were planted, and nowhere else."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st
from scipy.special import expit

from mlrwl._core.outcome import Outcome
from mlrwl._core.study import Study
from mlrwl._models.boxes.box import Box, best_interval
from mlrwl._models.support import find_regions
from mlrwl._rule.menu import CUT_SLACK, Menu


def draw(seed=0, n=2000, p=5, k=2):
    """Covariates around 70, fair coins, and the generator."""
    rng = np.random.default_rng(seed)
    return rng.normal(70, 20, (n, p)), rng.random((n, k)) < 0.5, rng


def study_of(own, given, y=None, **more):
    units = np.array([own.mean(axis=0), own.std(axis=0)])
    x = (own - units[0]) / units[1]
    codes = given @ 2 ** np.arange(given.shape[1])
    _, first, arm = np.unique(codes, return_index=True, return_inverse=True)
    y = np.sin(own.sum(axis=1)) if y is None else y
    none = dict.fromkeys(["x_propensity", "x_baseline", "x_extra"], x[:, :0])
    arms = {"arm": arm, "combos": 2.0 * given[first] - 1, "allowed": np.ones(len(first), bool)}
    return Study(
        x=x, outcome=Outcome(y=y), weight=np.ones(len(x)), units=units, **arms, **none, **more
    )


def regions_of(study, expected=None):
    return find_regions(study, study.x, study.units, expected)


def barred(study, regions):
    return np.any([np.zeros(study.n, bool), *(r.holds(study.x) for r in regions)], axis=0)


SHAPES = {
    "threshold": lambda x: x[:, 0] < 45,
    "small tail": lambda x: x[:, 0] < 30,
    "band": lambda x: (x[:, 0] >= 72) & (x[:, 0] < 76),
    "corner": lambda x: (x[:, 0] < 60) & (x[:, 1] >= 85),
    "two parts": lambda x: (x[:, 0] < 45) | (x[:, 1] >= 100),
    "opposite corners": lambda x: (x[:, :2] < 60).all(axis=1) | (x[:, :2] >= 80).all(axis=1),
}


@pytest.mark.parametrize("always", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_planted_region_is_found_for_its_treatment_alone(shape, always):
    own, given, _ = draw()
    planted = SHAPES[shape](own)
    given[planted, 1] = always
    study = study_of(own, given)
    regions = regions_of(study)
    assert {tuple(r.pattern) for r in regions} == {(0, -1 if always else 1)}
    assert barred(study, regions)[planted].mean() > 0.95
    assert barred(study, regions)[~planted].mean() < 0.01


@pytest.mark.parametrize("n", [500, 60_000])
def test_the_cut_is_the_round_number_that_prescribers_used(n):
    own, given, _ = draw(n=n)
    given[own[:, 0] < 45, 0] = False
    study = study_of(own, given)
    (region,) = regions_of(study)
    assert (region.high[0] + CUT_SLACK) * study.units[1, 0] + study.units[0, 0] == pytest.approx(45)
    assert (region.patients, region.received, region.thin) == ((own[:, 0] < 45).sum(), 0, False)


@pytest.mark.parametrize(("p", "k"), [(5, 2), (60, 9)])
def test_a_pair_that_is_never_combined_is_found(p, k):
    own, given, _ = draw(p=p, k=k)
    given[(own[:, 3] >= 90) & given[:, 0], 1] = False
    (region,) = regions_of(study_of(own, given))
    assert region.pattern.tolist() == [1, 1] + [0] * (k - 2)
    assert np.isfinite(region.low).nonzero()[0].tolist() == [3]


@pytest.mark.parametrize("slope", [0, 0.9])
def test_trials_and_ordinary_confounding_are_left_alone(slope):
    for seed in range(15):
        own, _, rng = draw(seed)
        given = rng.random((len(own), 3)) < expit(slope * (own[:, [0, 0, 1]] - 70) / 20)
        assert not regions_of(study_of(own, given))


def test_clusters_that_were_assigned_whole_count_as_one_patient_each():
    site = np.arange(960) // 40
    studies = [study_of(own[site], given[site]) for own, given, _ in map(draw, range(10))]
    assert any(regions_of(study) for study in studies)
    assert not any(regions_of(replace(study, cluster=site)) for study in studies)


def test_periods_that_were_assigned_whole_count_as_one_patient_each():
    period = np.arange(2400) // 40
    for own, given, _ in map(draw, range(10)):
        assert not regions_of(study_of(own[period], given[period], cluster=period // 5))


@pytest.mark.parametrize("clusters", [12, 400])
@pytest.mark.parametrize("by_cluster", [False, True])
def test_a_drug_that_did_not_exist_in_a_panels_first_year_is_found(clusters, by_cluster):
    own, given, _ = draw()
    cluster, own[:, 2] = np.arange(2000) // 5 % clusters, 2010 + np.arange(2000) % 5
    given[:, 0] = (cluster % 2 if by_cluster else given[:, 0]) & (own[:, 2] > 2010)
    study = study_of(own, given, cluster=cluster)
    assert (barred(study, regions_of(study)) == (own[:, 2] == 2010)).all()


@pytest.mark.parametrize(("effect", "stays_barred"), [(-1.0, True), (0.1, True), (3.0, False)])
def test_thin_support_is_barred_unless_its_few_recipients_did_clearly_well(effect, stays_barred):
    own, given, rng = draw(n=6000, k=1)
    low = own[:, 0] < 45
    given[low, 0] = np.arange(low.sum()) % 60 == 0
    study = study_of(own, given, y=effect * given[:, 0] * low + rng.normal(size=len(own)))
    hopeful = np.tile([0.0, 1.0], (study.n, 1))
    assert [r.thin for r in regions_of(study, hopeful)] == [True] * stays_barred


def test_no_patient_is_left_without_an_option():
    own, given, _ = draw(k=1)
    never, always = own[:, 0] < 35, own[:, 1] >= 90
    given[always], given[never] = True, False
    study = study_of(own, given)
    regions = regions_of(study)
    permitted = Menu(study.combos, study.allowed, None, regions).permitted(study.x, None)
    assert permitted.any(axis=1).all()
    assert permitted[always & ~never, 0].mean() < 0.05


def test_a_region_yields_to_a_contraindication_that_would_leave_no_option():
    own, given, _ = draw(k=1)
    given[own[:, 1] >= 90] = True
    conditions, stated = own[:, :1] < 40, np.ones((1, 1), bool)
    study = study_of(own, given, conditions=conditions, contraindicated=stated)
    menu = Menu(study.combos, study.allowed, stated, regions_of(study))
    assert menu.regions
    assert menu.permitted(study.x, conditions).any(axis=1).all()


@pytest.mark.parametrize("n", [2000, 25_000])
def test_the_order_of_rows_columns_and_treatments_changes_nothing(n):
    own, given, rng = draw(n=n, k=3)
    given[own[:, 0] + own[:, 1] < 110, 0] = False
    rows, columns, treatments = rng.permutation(n), rng.permutation(5), [2, 0, 1]
    first = regions_of(study_of(own, given))
    second = regions_of(study_of(own[rows][:, columns], given[rows][:, treatments]))
    assert len(first) > 1
    for one, other in zip(first, second, strict=True):
        assert one.pattern[treatments].tolist() == other.pattern.tolist()
        np.testing.assert_allclose(one.high[columns], other.high, atol=1e-9)


@for_all(st.lists(st.tuples(st.integers(0, 6), st.integers(-4, 3)), min_size=1), st.integers(0, 3))
def test_the_best_interval_is_the_best_of_all_intervals(rows, toll):
    x, gain = np.array(rows).T
    every = [
        gain[(x >= low) & (x <= high)].sum() - toll * (int(low > x.min()) + int(high < x.max()))
        for low in x
        for high in x[x >= low]
    ]
    score, _, faces = best_interval(x[:, None].astype(float), gain, toll)
    assert (
        score == max(every) == gain[Box(tuple(faces)).holds(x[:, None])].sum() - toll * len(faces)
    )
