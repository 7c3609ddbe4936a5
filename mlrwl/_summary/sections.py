"""What a printed summary shows, and how it abridges tables that are too long to read."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Floats, Ints
from mlrwl._findings import numbers, wording
from mlrwl._findings.record import Record
from mlrwl._findings.text import shorten
from mlrwl._summary.document import Block, Facts, Paragraph, Table

_MOST_COEFFICIENTS = 30
_MOST_SCORES = 12
_MOST_COMBINATIONS = 16
_MOST_DRIVERS = 4


def blocks(
    record: Record, tables: Mapping[str, pd.DataFrame], verdict: str, notes: Sequence[str]
) -> list[Block]:
    """The whole summary, in reading order."""
    title = f"Individualized combination rule: {wording.method_text(record)}"
    return [
        Paragraph(title, strong=True),
        _data(record),
        *_rule(record, tables),
        _combinations(tables["combinations"]),
        _value(record, tables["value"]),
        Paragraph(verdict, strong=True),
        Facts([*_models(record, tables["models"]), *_fitting(record)]),
        Facts([(f"Note {number}:", note) for number, note in enumerate(notes, 1)]),
    ]


def _data(record: Record) -> Facts:
    blueprint = record.blueprint
    rows = f"{blueprint.rows_used} used"
    if dropped := blueprint.rows_total - blueprint.rows_used:
        causes = wording.listing([f"{cause}: {n}" for cause, n in blueprint.missing.items()])
        rows += f", {dropped} dropped ({causes}), {blueprint.rows_total} in all"
    items = [
        ("Formula:", shorten(" ".join(blueprint.formula.split()), 300)),
        ("Treatments:", ", ".join(blueprint.treatments)),
        ("Rows:", rows),
    ]
    if blueprint.weights_text:
        items.append(("Weights:", blueprint.weights_text))
    if blueprint.cluster_text:
        items.append(("Clusters:", f"{blueprint.clusters} ({blueprint.cluster_text})"))
    if blueprint.costs:
        costs = (
            f"{name}: column {cost}" if isinstance(cost, str) else f"{name}: {cost:g}"
            for name, cost in blueprint.costs.items()
        )
        items.append(("Costs:", ", ".join(costs)))
    return Facts(items)


def _rule(record: Record, tables: Mapping[str, pd.DataFrame]) -> list[Block]:
    if record.candidate.is_fixed:
        return [Paragraph("The rule uses no covariates.")]
    found: list[Block] = []
    if "coef" in tables:
        found.append(_coefficients(record, tables["coef"], tables["combinations"]))
    else:
        text = 'The rule is not linear, so it has no coefficients: see subgroups(), plot("rule").'
        found.append(Paragraph(text))
    if "drivers" in tables:
        found.append(_drivers(tables["drivers"]))
    return found


def _coefficients(record: Record, coef: pd.DataFrame, combinations: pd.DataFrame) -> Table:
    rule = record.rule
    columns: Ints = np.arange(coef.shape[1])
    if rule.by_combination:
        columns = _largest(combinations["recommended"].to_numpy(), _MOST_SCORES)
    # Standardised slopes are comparable between covariates; the printed ones are not.
    sway = np.abs(rule.coef[:, columns]).max(axis=1)
    used = np.flatnonzero(sway > 0)
    shown = used[_largest(sway[used], _MOST_COEFFICIENTS)]
    part = coef.iloc[np.r_[0, shown + 1], columns]
    omitted = {
        "terms whose coefficients are all zero": len(sway) - len(used),
        "terms with less influence": len(used) - len(shown),
        "the combinations recommended least": coef.shape[1] - len(columns),
    }
    left_out = "; ".join(f"{what} ({count})" for what, count in omitted.items() if count)
    reading = "a positive score favours giving"
    if rule.by_combination:
        reading = f"the {'highest' if record.score_sign > 0 else 'lowest'} score wins"
    return Table(
        f"Coefficients, in the covariates' own units ({reading}):",
        ["", *part.columns],
        [[str(name), *numbers.coefficients(row.to_numpy())] for name, row in part.iterrows()],
        f"Not shown: {left_out}. See coef." if left_out else "",
    )


def _drivers(drivers: pd.DataFrame) -> Facts:
    items = [("Drivers:", "how much each covariate modifies an effect, in outcome units")]
    for treatment, column in drivers.items():
        sizes = column[column != 0].abs().sort_values(ascending=False, kind="stable")
        named = [f"{name} ({numbers.roughly(size)})" for name, size in sizes.items()]
        items.append(("", f"{treatment}: {wording.listing(named, _MOST_DRIVERS) or 'none found'}"))
    return Facts(items)


def _combinations(table: pd.DataFrame) -> Table:
    total = table["received"].sum()
    busiest = _largest((table["received"] + table["recommended"]).to_numpy(), _MOST_COMBINATIONS)
    shown, rest = table.iloc[busiest], table.drop(table.index[busiest])

    def row(name: str, part: pd.DataFrame) -> list[str]:
        counts = part["received"].sum(), part["recommended"].sum()
        mark = " *" if part["extrapolated"].any() else ""
        return [name + mark, *(f"{n} {f'({n / total:.1%})':>8}" for n in counts)]

    rows = [row(label, shown.loc[[label]]) for label in shown.index]
    if len(rest):
        rows.append(row(f"({len(rest)} more)", rest))
    footer = "* Extrapolation: judged from lower-order combinations, not from its own patients."
    return Table(
        "",
        ["Combination", "received", "recommended"],
        rows,
        footer if table["extrapolated"].any() else "",
    )


def _value(record: Record, value: pd.DataFrame) -> Table:
    show = numbers.to_precision(value.to_numpy(), value["se"].to_numpy())
    rows = [
        [str(name), show(row["estimate"])]
        + [show(cell) if math.isfinite(cell) else "" for cell in row.iloc[1:]]
        for name, row in value.iterrows()
    ]
    caption = f"Cross-fitted value ({wording.measure_text(record)}), with 95% intervals:"
    return Table(caption, ["", *value.columns], rows)


def _models(record: Record, models: pd.DataFrame) -> list[tuple[str, str]]:
    items = []
    for name, row in models.iterrows():
        parts = [shorten(row["model"], 200)]
        if name == "propensity" and record.models.ridge is not None:
            parts.append(f"ridge {record.models.ridge:.3g}")
        if math.isfinite(row["fit"]):
            parts.append(f"{row['measure']} {row['fit']:z.2f}")
        items.append((f"{str(name).capitalize()}:", "; ".join(parts)))
    return items


def _fitting(record: Record) -> list[tuple[str, str]]:
    candidate, items = record.candidate, []
    tuned = {"penalty": candidate.penalty, **candidate.detail}
    text = ", ".join(f"{name} {value:.3g}" for name, value in tuned.items() if value is not None)
    if candidate.is_fixed:
        text = "a fixed combination"
    if record.tuning:
        if record.chose and not candidate.is_fixed:
            text = f"{candidate.method}, {text}".rstrip(", ")
        items.append(("Tuning:", f"chose {text or candidate.method}. {record.reason}".strip()))
    elif text:
        items.append(("Tuning:", f"none; {text}"))
    status = "converged" if record.converged else "did not converge"
    if record.objective:
        steps = len(record.objective) - 1
        status += f" in {steps} DC step{'' if steps == 1 else 's'}"
    if record.gap is not None:
        status += f", duality gap {record.gap:.0e}" if record.gap else ", duality gap 0"
    if not candidate.is_fixed:
        items.append(("Solver:", status))
    return items


def _largest(sizes: Floats | Ints, most: int) -> Ints:
    """The positions of the largest few, in their original order."""
    return np.sort(np.argsort(-sizes, kind="stable")[:most])
