"""Reasons to distrust a verdict, in words. They are printed beside it."""

from mlrwl._core.phrases import count
from mlrwl._evaluate.evaluation import Doubt, Evaluation
from mlrwl._findings.numbers import roughly
from mlrwl._findings.record import Record
from mlrwl._findings.tables import covariate_names
from mlrwl._findings.tables.restrictions import pattern_text, support_text
from mlrwl._rule.menu import Region

_REMEDIES = {
    "imbalance": "Look at balance(), and consider narrowing the study to comparable patients.",
    "few rows": "Look at overlap(), and consider barring rare combinations with allowed=.",
    "short weights": "Look at overlap(), and consider barring rare combinations with allowed=.",
    "few events": "More patients, or fewer combinations, would be needed.",
}


def cautions(record: Record, evaluation: Evaluation) -> tuple[str, ...]:
    """What weakens the verdict without withholding it, and what might improve the rule."""
    found = [_hidden_text(record, region) for region in record.hidden]
    if doubts := doubt_texts(record, evaluation, grave=False):
        found.append(" ".join(doubts))
    if record.model_lead > 0:
        found.append(
            f"In tuning, the outcome model's own rule was ahead of this one by about "
            f'{roughly(record.model_lead)}. Try method="auto".'
        )
    return tuple(found)


def doubt_texts(record: Record, evaluation: Evaluation, *, grave: bool) -> list[str]:
    """A sentence for each kind of doubt of this gravity, then what to do about them."""
    by_kind: dict[str, list[Doubt]] = {}
    for doubt in evaluation.doubts:
        if doubt.grave == grave and doubt.kind in _REMEDIES:
            by_kind.setdefault(doubt.kind, []).append(doubt)
    texts = [_doubt_text(record, doubts) for doubts in by_kind.values()]
    if texts and not grave:
        texts.append("The intervals were widened for this.")
    return texts + list(dict.fromkeys(_REMEDIES[kind] for kind in by_kind))


def _doubt_text(record: Record, doubts: list[Doubt]) -> str:
    """The worst of several doubts of one kind."""
    others = len(doubts) - 1
    if doubts[0].kind == "imbalance":
        worst = max(doubts, key=lambda doubt: abs(doubt.size))
        more = f" and in {count(others, 'other covariate')}" if others else ""
        return (
            "After weighting, treated and untreated patients still differ in "
            f"{covariate_names(record)[worst.where]} (standardized difference "
            f"{abs(worst.size):.2f}){more}."
        )
    worst, labels = min(doubts, key=lambda doubt: doubt.size), record.blueprint.labels
    # New patients may have received a combination that the fit never saw.
    arm = f'"{labels[worst.where]}"' if worst.where < len(labels) else "another combination"
    texts = {
        "few rows": f"In effect {count(round(worst.size), 'patient')} carry the estimate, above "
        f"all one who received {arm} although people like them seldom did",
        "short weights": f"After weighting, those who received {arm} stand for only "
        f"{worst.size:.0%} of the patients, so its value for the rest is a model's guess",
        "few events": f"The patients who received {arm}, which the rule recommends, had only "
        f"{count(round(worst.size), 'event')}",
    }
    more = f"; likewise for {count(others, 'other combination')}" if others else ""
    return f"{texts[worst.kind]}{more}."


def _hidden_text(record: Record, region: Region) -> str:
    blueprint = record.blueprint
    return (
        f"The rule recommends {pattern_text(region.pattern, blueprint.treatments)} to patients "
        f"with {blueprint.describe(region.low, region.high)}, although {support_text(region)}. "
        "It cannot avoid them, as its formula does not see all of that, and for them its value is "
        "a model's guess. Add the covariate to the formula, or state a contraindication."
    )
