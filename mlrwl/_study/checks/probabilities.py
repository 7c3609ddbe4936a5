"""Whether stated probabilities of treatment fit the treatments that were given."""

from collections.abc import Sequence

import numpy as np

from mlrwl._core.phrases import count, quote
from mlrwl._core.study import Study
from mlrwl._table.kept_warnings import caution

# Rows of a combination from which its total, and that total's variance, can be judged.
_ENOUGH_ROWS = 10


def check_probabilities(study: Study, labels: Sequence[str]) -> None:
    """Under the stated probabilities, each arm's inverse weights add up to the whole study."""
    if study.known is None:
        return
    inverse = study.weight / np.maximum(study.known, 1e-100)
    total = np.bincount(study.arm, inverse, len(labels))
    # The variance is taken at the larger of the total seen and the total expected.
    variance = np.bincount(study.arm, np.square(inverse), len(labels))
    variance *= np.maximum(1, study.n / np.where(total > 0, total, study.n))
    if study.cluster is not None:
        variance *= np.square(np.bincount(study.cluster)).sum() / study.n
    gap = np.abs(total - study.n) * (total > 0)
    odd = (gap > 5 * np.sqrt(variance)) & (gap > 0.2 * study.n)
    if study.known_by_arm is None:
        # Where probabilities vary, a total rests on the few patients who were unlikely to get the
        # combination, and a few rows may well include none of them.
        odd &= study.counts >= _ENOUGH_ROWS
    if odd.any():
        arm = int(np.argmax(gap * odd))
        unit = "patient" if study.cluster is None else "row"
        caution(
            f"The known propensities do not fit the data: {count(study.counts[arm], unit)} "
            f"received {quote(labels[arm])}, which is "
            f"{total[arm] / study.n:.2g} times what they imply. Each must be the probability of "
            "the whole combination that the patient received; propensity=None estimates them."
        )
