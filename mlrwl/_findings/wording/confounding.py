"""How strong a hidden confounder would have to be to undo the verdict."""

from mlrwl._findings.numbers import roughly
from mlrwl._findings.record import Findings, Record
from mlrwl._findings.tables.sensitivity import contrasts_of
from mlrwl._findings.wording.verdict import verdict


def confounding_notes(record: Record, findings: Findings) -> list[str]:
    """One sentence, where propensities were estimated and the verdict claims a gain."""
    if record.models.propensity_kind == "known" or not findings.evaluation.bias_bounds:
        return []
    if not verdict(record, findings).startswith("Individualizing beats"):
        return []
    gain = contrasts_of(record, findings.evaluation, "summary()")[0]
    floored = ", or less, as many propensities were floored" * gain.is_floored
    return [
        f"A hidden confounder could remove this gain if it explained {percent(gain.robustness)} of "
        "the variation left in both the outcome and the treatment weights, and bring its interval "
        f"to zero at {percent(gain.robustness_interval)}{floored}: see sensitivity()."
    ]


def percent(share: float) -> str:
    return f"{roughly(100 * share)}%"
