"""Each step turns the stored document of one format into that of the next.

A field that the last step leaves out takes its dataclass's default. So a step sets a new field only
where that default would change what an older file answers.
"""

from collections.abc import Callable
from typing import Any

from mlrwl._saved.field import Field

Document = dict[str, Any]


def _to_2(root: Field) -> Document:
    old = root.value
    # This step would pass over the restrictions of a later file.
    root.at("version").require(not {"fitted_by", "record"} & set(old), "match its fields")
    old["design"] |= {
        "legacy": True, "supported_only": False, "contraindications": [], "budget": [],
        "horizon": None, "measure": "rmst", "adjusts_missing": False, "flagged": [], "extra": [],
        "tested": [], "losses": [],
    }  # fmt: skip
    old["rule"] |= {"regions": None, "thresholds": None}
    old["settings"] |= {"adaptive": False, "depth": 2}
    old["evaluation"] |= {"doubts": [], "effects": None, "heterogeneity": None, "curves": None}
    lacking = dict.fromkeys(("outcome", "hidden", "tally", "balance"))
    return old | lacking | {"fitted_by": old["written_by"], "model_lead": 0.0}


def _to_3(root: Field) -> Document:
    """Format 3 is laid out as the dataclasses are."""
    old = root.value
    rule, settings, outcome = old["rule"], old["settings"], old["outcome"]
    record = _take(old, "candidate tuning reason objective gap converged low_rank drivers")
    record |= _take(old, "model_lead hidden") | {
        "models": old["models"] | {"by_treatment": "identified" in old["design"]["arms"]},
        "blueprint": _blueprint_3(old["design"]),
        "rule": rule | {
            "basis": _basis_3(rule["basis"]),
            "menu": _take(rule, "combos allowed regions thresholds"),
        },
        "settings": _take(settings, "method seed depth") | {
            "control": _take(settings, "folds repeats adaptive"),
        },
        "outcome": outcome and outcome | {"basis": _basis_3(outcome["basis"])},
        "version": old["fitted_by"],
        # Format 2 could hold a fit of format 1 that was saved again.
        "format": 1 if old["design"]["legacy"] else 2,
    }  # fmt: skip
    findings = _take(old, "overlap profile tally balance")
    findings["evaluation"] = _evaluation_3(root.at("evaluation"))
    return {"record": record, "findings": findings}


def _take(old: Document, keys: str) -> Document:
    return {key: old[key] for key in keys.split()}


def _blueprint_3(old: Document) -> Document:
    plan = _take(old, "terms treatments propensity baseline weights cluster contraindications")
    plan |= _take(old, "maximize interaction_order supported_only horizon measure adjusts_missing")
    plan |= {
        "outcome_code": old["outcome"]["code"],
        "costs": dict(old["costs"]),
        "budget": dict(old["budget"]),
        "legacy": old["legacy"],
    }
    return _take(old, "formula arms binary rows_total losses notes clusters") | {
        "plan": plan,
        "covariates": _covariates_3(old),
        "extra": [_covariates_3(part) for part in old["extra"]],
        "fitted": [_variable_3(each) for each in old["variables"]],
        "tested": [_variable_3(each) for each in old["tested"]],
        "outcome_memory": old["outcome"]["memory"],
        "missing": dict(old["missing"]),
    }


def _covariates_3(old: Document) -> Document:
    design = _take(old, "terms factors flagged")
    return _take(old, "kept centre scale") | {"design": design, "names": old["columns"]}


def _variable_3(old: Document) -> Document:
    return old if old.get("plausible") else _take(old, "name kind levels")


def _basis_3(old: Document) -> Document:
    if old["type"] == "joined":
        return old | {"parts": [_basis_3(part) for part in old["parts"]]}
    if old["type"] == "network":
        weights, biases = ([layer[key] for layer in old["layers"]] for key in ("weight", "bias"))
        return old | {"weights": weights, "biases": biases}
    return old


def _evaluation_3(old: Field) -> Document:
    def by_column(rows: Field) -> Document:
        return dict(zip(("estimate", "se", "df"), rows.array("f8").T, strict=True))

    new = _take(old.value, "best_arm best_arm_share outcome_r2 doubts effects heterogeneity curves")
    new |= {name: by_column(old.at(name)) for name in ("fixed", "over_fixed", "subgroup_gain")}
    values = by_column(old.at("values"))
    for row, name in enumerate(
        ("rule", "best_fixed", "observed", "over_best_fixed", "over_observed")
    ):
        new[name] = {key: float(column[row]) for key, column in values.items()}
    if new["effects"] is not None:
        new["effects"]["estimates"] = by_column(old.at("effects").at("estimates"))
    return new


UPGRADES: dict[int, Callable[[Field], Document]] = {1: _to_2, 2: _to_3}
"""By the format that each step starts from."""
