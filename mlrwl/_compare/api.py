"""The entry point: check the arguments, then hand off to a protocol."""

from collections.abc import Mapping, Sequence
from typing import Any

from mlrwl._compare.comparison import Comparison
from mlrwl._compare.entries import BEST_FIXED, OBSERVED, gather
from mlrwl._compare.paired import crossfit_table
from mlrwl._compare.splits import check_sizes, run_splits, split_table
from mlrwl._core.control import is_whole
from mlrwl._core.errors import InputError
from mlrwl._findings.tables import check_level
from mlrwl._findings.wording import measure_text
from mlrwl._result import Result

_PAPER_SPLITS = 100
_SELECTION_NOTE = (
    "The best of several estimates tends to be too high, and the intervals do not allow for "
    "choosing among the rows."
)
_SPLIT_NOTE = (
    "The splits reuse the same patients, so these standard deviations give no confidence "
    "interval. The matched mean averages the test patients who happened to follow the rule, and "
    "is biased unless every combination was equally likely for everyone."
)


def compare(
    fits: Sequence[Result] | Mapping[Any, Result],
    *,
    versus: str | None = None,
    level: float = 0.95,
    protocol: str = "crossfit",
    splits: int | None = None,
    sizes: Sequence[float] | None = None,
) -> Comparison:
    """Compare several fits to the same patients, with paired differences.

    Each fit's whole procedure is rerun without the patients it is judged on. All are scored by
    the **first** fit's working models, so put first the one that adjusts for every confounder.

    Parameters
    ----------
    fits : list or dict of results
        A dict's keys name the rows. The fits may differ in method, formula and restrictions, but
        must share their rows, treatments, outcome, ``maximize``, weights, clusters, costs, seed,
        folds and repeats.
    versus : str, optional
        The row that differences are taken from: a fit's name, ``"best fixed"`` or
        ``"observed"``. The default is the first fit.
    level : float, default 0.95
        The intervals' confidence level, when cross-fitting.
    protocol : str, default "crossfit"
        ``"crossfit"`` is the evaluation behind ``value()``. ``"split"`` is that of the paper's
        section 6: split at random, stratified by combination; tune on a validation set; refit on
        the training and validation sets; judge on a test set; and repeat.
    splits : int, optional
        For ``"split"``: how many. The default is the paper's 100.
    sizes : three numbers, optional
        For ``"split"``: the training, validation and test sets, as counts or shares. The default
        is the paper's 800 : 200 : 139. Keeping clusters whole makes them approximate.

    Returns
    -------
    Comparison
        It prints, and has ``plot()`` and ``table``. Cross-fitting gives the columns ``estimate``,
        ``se``, ``lower`` and ``upper``, then ``difference`` with its own three. Splitting gives
        ``estimate`` and ``difference`` with standard deviations over the splits, and the paper's
        ``biased_matched_mean``. Estimates are doubly robust, in the outcome's own sign and units.

    Examples
    --------
    >>> from mlrwl import compare, mlrwl, simulate
    >>> study = simulate(1, 400)
    >>> fits = [
    ...     mlrwl("y ~ x1 + x2", study.treatments, study.data, method=method, penalty=0.01)
    ...     for method in ("residual", "l1_pls")
    ... ]
    >>> table = compare(fits, versus="best fixed").table
    >>> table.index[table["difference_lower"] > 0].tolist()
    ['residual', 'l1_pls']
    """
    level, splits = check_level(level), _check_protocol(protocol, splits, sizes)
    entries, first = gather(fits)
    names = [*(entry.name for entry in entries), BEST_FIXED, OBSERVED]
    versus = names[0] if versus is None else str(versus)
    if versus not in names:
        raise InputError(f"versus must be one of {names}; got {versus!r}.")
    record = first._record
    if protocol == "crossfit":
        table = crossfit_table(entries, versus, record, level)
        title = f"Cross-fitted comparison on {first.nobs} rows"
        spread, caution = f"{100 * level:g}% intervals", _SELECTION_NOTE
    else:
        counts = check_sizes(sizes, first.nobs)
        table = split_table(run_splits(entries, counts, splits), versus, record.sign)
        title = "Comparison over {} splits into {} training, {} validation and {} test rows"
        title = title.format(splits, *counts)
        spread, caution = "standard deviations", _SPLIT_NOTE
    scoring = (
        f"Every row is scored by the working models of {names[0]} (propensity: "
        f"{record.blueprint.propensity_text})"
    )
    scoring += (
        "." if record.models.propensity_kind == "known" else ", assuming no unmeasured confounding."
    )
    return Comparison(table, title, measure_text(record), versus, spread, (scoring, caution))


def _check_protocol(protocol: Any, splits: Any, sizes: Any) -> int:
    """The number of splits."""
    if not isinstance(protocol, str) or protocol not in ("crossfit", "split"):
        raise InputError(f'protocol must be "crossfit" or "split"; got {protocol!r}.')
    if protocol == "crossfit" and (splits is not None or sizes is not None):
        raise InputError('splits and sizes belong to protocol="split". Add that, or drop them.')
    if splits is not None and (not is_whole(splits) or splits < 2):
        raise InputError(f"splits must be a whole number, 2 or more; got {splits!r}.")
    return _PAPER_SPLITS if splits is None else int(splits)
