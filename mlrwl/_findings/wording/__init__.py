"""The sentences of a result: what was fitted, the verdict, and the cautions."""

from mlrwl._findings.wording.cautions import cautions
from mlrwl._findings.wording.naming import listing, measure_text, method_text, outcome_text
from mlrwl._findings.wording.notes import notes
from mlrwl._findings.wording.verdict import uses_no_covariates, verdict

__all__ = [
    "cautions",
    "listing",
    "measure_text",
    "method_text",
    "notes",
    "outcome_text",
    "uses_no_covariates",
    "verdict",
]
