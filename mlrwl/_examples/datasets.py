"""The example tables."""

from pathlib import Path

import pandas as pd

from mlrwl._core.errors import InputError

_NAMES = ("colon", "diabetes", "social_insure")


def load_dataset(name: str) -> pd.DataFrame:
    """Load an example table.

    Parameters
    ----------
    name : str
        ``"colon"`` is a real trial of chemotherapy in 929 patients with colon cancer, by Moertel
        and others (1990), from R's survival package. The outcome is ``Surv(time, status)``, in
        days; the treatments are ``lev`` and ``fu``. Some covariates have gaps.

        ``"diabetes"`` is **simulated**: 1,139 invented patients with invented drug effects. The
        outcome is ``a1c_drop``; the treatments are ``dpp4``, ``su``, ``met`` and ``tzd``. The
        best rule depends on ``age``, ``bmi`` and ``sex``. Prescribing is confounded by ``a1c``,
        ``age``, ``bmi`` and ``egfr``.

        ``"social_insure"`` is a real 2 x 2 experiment on 1,410 farming households, by Cai, de
        Janvry and Sadoulet (2015). The outcome is ``takeup_survey``; the treatments are
        ``default`` and ``intensive``. Households cluster in ``address``, some values are
        missing, and ``pre_takeup_rate`` is not a baseline covariate.

    Returns
    -------
    DataFrame
        A fresh copy. ``attrs["codebook"]`` is a text giving its source and each column's meaning.

    Examples
    --------
    >>> from mlrwl import load_dataset
    >>> patients = load_dataset("diabetes")
    >>> patients.shape
    (1139, 26)
    >>> print(patients.attrs["codebook"].splitlines()[0])
    # diabetes (simulated)
    """
    if not isinstance(name, str) or name not in _NAMES:
        raise InputError(f"name must be {' or '.join(map(repr, _NAMES))}; got {name!r}.")
    package = Path(__file__).resolve().parent.parent
    # A wheel carries the files inside the package; a checkout has them beside it.
    folder = package / "_data" if (package / "_data").is_dir() else package.parent / "data"
    table = pd.read_csv(folder / f"{name}.csv")
    table.attrs["codebook"] = (folder / f"{name}.md").read_text(encoding="utf-8")
    return table
