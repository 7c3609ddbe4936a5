"""Which combinations may be recommended."""

import itertools

import numpy as np
import pandas as pd
import pytest

from mlrwl._core.errors import DataError, InputError, OverlapWarning
from mlrwl._study.prepare import prepare


def study_of(counts, **options):
    """A study with so many rows of each combination, written as its letters."""
    cells = np.repeat(list(counts), list(counts.values()))
    names = sorted(set("".join(counts)))
    data = pd.DataFrame({name: [name in cell for cell in cells] for name in names})
    return prepare("y ~ 1", names, data.assign(y=np.arange(len(data))), **options)


def allowed(prepared):
    return list(np.compress(prepared.study.allowed, prepared.blueprint.labels))


def test_arms_are_ordered_by_size_then_by_treatment():
    prepared = study_of(dict.fromkeys(["abc", "bc", "c", "ac", "", "ab", "a"], 10))
    assert prepared.blueprint.labels == ("none", "a", "c", "a + b", "a + c", "b + c", "a + b + c")


def test_a_combination_needs_ten_patients_in_a_large_study():
    with pytest.warns(OverlapWarning, match=r'"b" \(9 patients\), "a \+ b" \(1 patient\)') as seen:
        prepared = study_of({"": 100, "a": 10, "b": 9, "ab": 1})
    assert len(seen) == 1
    assert allowed(prepared) == ["none", "a"]
    assert "Never recommended" in prepared.blueprint.notes[0]


def test_a_small_study_asks_for_fewer():
    with pytest.warns(OverlapWarning, match="at least 3 patients"):
        assert allowed(study_of({"": 12, "a": 7, "b": 3, "ab": 2})) == ["none", "a", "b"]


def test_a_combination_confined_to_one_cluster_is_not_recommended():
    cluster = np.r_[np.arange(60), [99] * 30]
    with pytest.warns(OverlapWarning, match=r'"b" \(30 patients, one cluster\)'):
        assert allowed(study_of({"": 30, "a": 30, "b": 30}, cluster=cluster)) == ["none", "a"]


def test_many_rare_combinations_give_one_short_warning():
    rng = np.random.default_rng(0)
    data = {f"t{k}": rng.random(400) < 0.15 for k in range(10)}
    with pytest.warns(OverlapWarning, match=r"and \d+ more") as seen:
        prepare("y ~ 1", list(data), data | {"y": rng.normal(size=400)})
    assert len(str(seen[0].message)) < 320


def test_a_study_with_no_common_combination_is_refused():
    cells = ["", "a", "b", "c", "d", "ab", "ac", "ad", "bc", "bd", "cd"]
    with pytest.raises(DataError, match="No combination"):
        study_of(dict.fromkeys(cells, 2))


def test_a_function_filters_the_default_and_its_barred_rare_ones_do_not_warn():
    counts = {"": 50, "a": 50, "b": 50, "ab": 2}
    assert allowed(study_of(counts, allowed=lambda given: "b" not in given)) == ["none", "a"]
    with pytest.warns(OverlapWarning):
        assert allowed(study_of(counts, allowed=lambda given: "b" in given)) == ["b"]


def test_a_list_is_taken_as_it_is_in_any_spelling():
    with pytest.warns(OverlapWarning, match=r'Allowed as asked.*"a \+ b" \(2 patients\)'):
        prepared = study_of({"": 50, "a": 50, "b": 50, "ab": 2}, allowed=["b+a", set(), ("b",)])
    assert allowed(prepared) == ["none", "b", "a + b"]
    assert prepared.blueprint.extrapolated == ()


def test_nothing_is_extrapolated_unless_it_is_listed_and_an_order_is_stated():
    counts = {"": 30, "a": 30, "b": 30}
    assert allowed(study_of(counts, interaction_order=1)) == ["none", "a", "b"]
    with pytest.raises(DataError, match=r'Nobody received "a \+ b".*interaction_order='):
        study_of(counts, allowed=["a", "a + b"])


@pytest.mark.parametrize("rows", [0, 2])
def test_additive_effects_identify_a_pair_from_its_parts(rows):
    counts = {"": 30, "a": 30, "b": 30, "ab": rows}
    prepared = study_of(counts, allowed=["a", "a + b"], interaction_order=1)
    assert prepared.blueprint.extrapolated == (prepared.blueprint.arm_of("a + b"),)
    assert "extrapolation" in prepared.blueprint.notes[-1]
    assert prepared.study.counts.tolist() == [30, 30, 30, rows]


def test_pairwise_effects_identify_a_triple_only_from_all_its_parts():
    counts = dict.fromkeys(["", "a", "b", "c", "ab", "ac", "bc"], 20)
    options = {"allowed": ["a + b + c"], "interaction_order": 2}
    assert study_of(counts, **options).blueprint.extrapolated == (7,)
    with pytest.warns(OverlapWarning, match="rests on very little"):
        assert study_of(counts | {"bc": 2}, **options).blueprint.extrapolated == (7,)
    with pytest.raises(DataError, match="not identified"):
        study_of(counts | {"bc": 0}, **options)
    with pytest.raises(DataError, match="not identified"):
        study_of(counts, **options | {"interaction_order": 9})


@pytest.mark.parametrize(
    ("value", "message"),
    [([], "empty"), (["a + z"], '"z", which is not a treatment'), ([3], "as a label"),
     ({"a", "b"}, "one combination or several"), (3, "must be a list"),
     (lambda given: None, "returned None"), (lambda given: False, "refuses every")],
)  # fmt: skip
def test_a_bad_allowed_argument_is_explained(value, message):
    with pytest.raises(InputError, match=message):
        study_of({"": 30, "a": 30, "b": 30}, allowed=value)


def coins(treatments, rows):
    given = np.random.default_rng(0).integers(2, size=(rows, treatments))
    data = pd.DataFrame(given).add_prefix("t")
    return list(data), data.assign(y=np.arange(rows))


def test_effects_are_identified_from_rows_too_scattered_to_judge_any_combination():
    names, data = coins(8, 300)
    with pytest.warns(OverlapWarning, match=r'had only \d+ of the 300 patients.*allowed="all"'):
        prepare("y ~ 1", names, data)
    study = prepare("y ~ 1", names, data, allowed="all", interaction_order=1).study
    assert study.allowed.sum() == 256
    names, data = coins(14, 300)
    prepare("y ~ 1", names, data, allowed=["none", "t0 + t13"], interaction_order=1)
    with pytest.raises(DataError, match='allowed="all"'):
        prepare("y ~ 1", names, data)


@pytest.mark.filterwarnings("ignore:.*always given together")
@pytest.mark.filterwarnings("ignore:.*rests on very little")
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_all_lists_exactly_the_combinations_that_leave_the_rank_unchanged(seed, order):
    every = np.array(list(itertools.product([0, 1], repeat=5)))
    seen = np.random.default_rng(seed).permutation(every)[: 5 if order == 1 else 14]
    data = pd.DataFrame(np.repeat(seen, 10, axis=0)).add_prefix("t")
    options = {"allowed": "all", "interaction_order": order}
    study = prepare("y ~ 1", list(data), data.assign(y=data.index), **options).study

    def rank(rows):
        sets = [s for size in range(order + 1) for s in itertools.combinations(range(5), size)]
        return np.linalg.matrix_rank([[row[list(s)].prod() for s in sets] for row in rows])

    expected = {tuple(row) for row in every if rank([*seen, row]) == rank(seen)}
    assert set(map(tuple, 1 * (study.combos[study.allowed] > 0))) == expected


def test_all_needs_an_order_unless_it_is_a_treatment(table):
    with pytest.raises(InputError, match="needs interaction_order="):
        prepare("y ~ age", ["su", "met"], table, allowed="all")
    study = prepare("y ~ age", ["su", "all"], table.assign(all=table.met), allowed="all").study
    assert study.allowed.tolist() == [False, False, True, False]


@pytest.mark.filterwarnings("ignore:.*always given together")
def test_all_at_the_full_order_of_many_treatments_is_what_was_received():
    seen = np.random.default_rng(0).integers(0, 2, (12, 14))
    data = pd.DataFrame(np.repeat(seen, 10, axis=0)).add_prefix("t")
    options = {"allowed": "all", "interaction_order": 14}
    study = prepare("y ~ 1", list(data), data.assign(y=data.index), **options).study
    assert set(map(tuple, 1 * (study.combos[study.allowed] > 0))) == set(map(tuple, seen))
