# %% [markdown]
# # Getting started
#
# Four diabetes drugs make sixteen combinations. Which should each patient get, and is choosing
# patient by patient any better than giving everyone the same thing?
#
# The table is **simulated**. Every patient and drug effect is invented, so nothing here is medical
# evidence.
#
# ## The table
#
# It has one row per patient: an outcome, one yes/no column per treatment, and covariates measured
# before treatment. The outcome is the fall in A1C over six months, so larger is better.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from mlrwl import load, load_dataset, mlrwl

patients = load_dataset("diabetes")
drugs = ["dpp4", "su", "met", "tzd"]
print(patients[["a1c_drop", *drugs, "age", "bmi", "sex", "a1c", "egfr"]].head())

# %% [markdown]
# `patients.attrs["codebook"]` explains every column.
#
# ## Fit a rule
#
# Two lists of covariates matter, and they need not be the same.
#
# - **What the rule may look at** goes in the formula.
# - **What steered prescribing** goes in `propensity` and `baseline`. By default they use the
#   formula's covariates. In a randomized trial, give the known probabilities instead, such as
#   `propensity="uniform"`.

# %%
confounders = "~ a1c + age + bmi + egfr"
fit = mlrwl(
    "a1c_drop ~ age + bmi + sex",
    treatments=drugs,
    data=patients,
    propensity=confounders,
    baseline=confounders,
)

# %% [markdown]
# The warning names combinations that too few patients received. The rule chooses among the
# rest.
#
# ## Read the summary

# %%
print(fit.summary())

# %% [markdown]
# The verdict rests on the row `rule - best fixed`. It is the gain in mean outcome from following
# the rule rather than giving everyone the best single combination. A gain is claimed only if that
# interval lies above zero. `rule - observed` is the gain over the care given.
#
# These values are cross-fitted: the whole procedure is repeated on part of the patients, and judged
# on the others. A rule judged on the patients who taught it would look better than it is.
#
# The coefficients give each drug a score, and a positive score favours giving it. They say where a
# decision changes, so only their ratios matter, and they have no p-values. How much each drug helps
# is in the table of average effects.

# %%
fit.plot("value")
plt.show()

# %% [markdown]
# ## Who gets what
#
# The regions are the rule's recommendations for men. Older patients get `dpp4`, and heavier ones
# `tzd`, as in the simulation's true rule.

# %%
fit.plot("rule", x="age", y="bmi", at={"sex": "male"})
plt.show()

# %% [markdown]
# Before trusting a recommendation, see how many patients stand behind it. Where many are sent to a
# combination that few received, the evidence is thin.

# %%
overlap = fit.overlap()
print(overlap.loc[overlap.recommended > 0, ["received", "effective_n", "recommended"]].round())

# %% [markdown]
# To rule some combinations out yourself, see [Constraints and costs](constraints.md).
#
# ## New patients
#
# `predict` needs only the formula's covariates. A patient with a missing one gets no
# recommendation.

# %%
new = pd.DataFrame(
    {"age": [45, 78, 60], "bmi": [41, 29, None], "sex": ["female", "male", "male"]},
    index=["first", "second", "third"],
)
print(fit.predict(new).join(fit.predict(new, type="label")))

# %% [markdown]
# ## Keep the rule
#
# `save` writes one file. For a linear rule it holds no patient's row, and loading it runs no code.

# %%
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "diabetes.mlrwl")
    fit.save(path)
    rule = load(path)

print(rule.predict(new, type="label").tolist())

# %% [markdown]
# For a paper, `fit.summary().to_latex()` and `to_html()` export the summary.
#
# ## Next
#
# - Your data come from an experiment: [A factorial experiment](factorial_experiment.md).
# - They come from routine care: [Observational data](observational_data.md).
# - The rule could be better: [Choosing a method](choosing_a_method.md).
