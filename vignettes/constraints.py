# %% [markdown]
# # Constraints and costs
#
# The combination with the best outcome may be unsafe, untried, scarce or not worth its burden. This
# analysis takes each in turn. It uses the **simulated** diabetes table, and its restrictions are
# invented too.
#
# ## Barred combinations
#
# `allowed` takes a list of combinations, or a function of the set of drugs given. Say that nobody
# may take more than two drugs, or `su` with `tzd`.

# %%
import textwrap

import matplotlib.pyplot as plt
import pandas as pd

from mlrwl import load_dataset, mlrwl

patients = load_dataset("diabetes")
drugs = ["dpp4", "su", "met", "tzd"]
formula = "a1c_drop ~ age + bmi + sex"
adjust = {"propensity": "~ a1c + age + bmi + egfr", "baseline": "~ a1c + age + bmi + egfr"}


def safe_and_simple(given):
    return len(given) <= 2 and not {"su", "tzd"} <= given


simple = mlrwl(formula, drugs, patients, allowed=safe_and_simple, **adjust)
simple.plot("recommendations")
plt.show()

# %% [markdown]
# Patients who received a barred combination stay in the analysis. Only the recommendations are
# limited, so use `predict` rather than the signs of the scores.
#
# ## Contraindications
#
# `allowed` is the same for every patient. A contraindication bars a drug only where a condition
# holds. The condition may use columns that the formula does not, as `egfr` and `heart_failure`
# here.

# %%
stated = {"met": "egfr < 60", "tzd": "heart_failure == 1"}
careful = mlrwl(
    formula, drugs, patients, allowed=safe_and_simple, contraindications=stated, **adjust
)
print(careful.restrictions[["barred", "where", "source", "patients"]])

new = pd.DataFrame({"egfr": [90, 40, None]}).assign(age=70, bmi=27, sex="male", heart_failure=0)
advice = careful.predict(new, type="label")
print(new.assign(advice=advice))

# %% [markdown]
# The three patients differ only in `egfr`. The second gets no `met`, and nor does the third: a
# condition that cannot be ruled out counts as holding. The warning says that their substitute,
# `dpp4 + su`, was seldom given, so the evidence for it is thin.
#
# The fixed combination that the rule must beat obeys the same restrictions, so the rule earns no
# credit for merely keeping `met` from these patients.

# %%
print(careful.value().round(2))
print(textwrap.fill(careful.summary().verdict, 90))

# %% [markdown]
# ## What was never tried
#
# Suppose that nobody had told us about the kidneys, but that the doctors knew. We imitate their
# records by removing everyone who got `met` with an `egfr` under 60.

# %%
records = patients.query("not (met == 1 and egfr < 60)")
call = (formula + " + egfr", drugs, records)
supported = mlrwl(*call, allowed=safe_and_simple, **adjust)
print(*supported.restrictions.description, sep="\n")

reckless = mlrwl(*call, allowed=safe_and_simple, supported_only=False, **adjust)
given = pd.DataFrame({"default": supported.predict().met, "unrestricted": reckless.predict().met})
on_met = given.astype(float).groupby((records.egfr < 60).rename("egfr < 60")).mean()
print(on_met.round(2))

# %% [markdown]
# By default the fit finds the region, and keeps `met` out of it. With `supported_only=False` it
# recommends `met` to those patients, on no evidence about any of them. It can only find a
# region of covariates that the rule sees, which is why `egfr` joined the formula.
#
# ## A budget
#
# Say that `dpp4` can be afforded for one patient in ten.

# %%
rationed = mlrwl(formula, drugs, patients, allowed=safe_and_simple, budget={"dpp4": 0.1}, **adjust)
print(*rationed.restrictions.description, sep="\n")

given = pd.DataFrame({"no limit": simple.predict().dpp4, "budget": rationed.predict().dpp4})
by_age = (
    given.astype(float).groupby(pd.cut(patients.age, [0, 55, 65, 75, 100]), observed=True).mean()
)
by_age.plot.bar(
    figsize=(8, 4), rot=0, ylabel="share given dpp4", title="Who is given the scarce drug"
)
plt.tight_layout()
plt.show()

# %% [markdown]
# The drug goes to the oldest, who in this simulation gain most from it. The fit learns a threshold,
# so the share holds on similar new patients within sampling error. In `value()`, a fixed
# combination that holds `dpp4` now gets it by lottery.
#
# ## Costs
#
# A cost is in the outcome's units: the least benefit for which a drug is worth giving. It is a
# number, or a column for a cost that differs between patients. Here we charge the same for each
# drug, and raise the charge.

# %%
shares = {0.0: simple.predict().astype(float).mean()}
for cost in [0.4, 0.8]:
    costs = dict.fromkeys(drugs, cost)
    priced = mlrwl(formula, drugs, patients, allowed=safe_and_simple, costs=costs, **adjust)
    shares[cost] = priced.predict().astype(float).mean()
shares = pd.DataFrame(shares).T.rename_axis("cost of each drug, in points of A1C")
print(shares.round(2))

# %% [markdown]
# Dearer drugs go to fewer patients. `met`, which helps most on average, is given most. A cost
# discourages, and never forbids. Values are then net of costs, `observed` included, so they cannot
# be set beside those of a fit with other costs.
#
# ## When smaller is better
#
# The same question can be asked of the A1C that patients end with. Pass `maximize=False` rather
# than negating the outcome, and every figure stays in the outcome's own sign.

# %%
patients["a1c_after"] = patients.a1c - patients.a1c_drop
lowest = mlrwl(
    "a1c_after ~ age + bmi + sex",
    drugs,
    patients,
    allowed=safe_and_simple,
    maximize=False,
    **adjust,
)
print(lowest.value().round(2))

# %% [markdown]
# A negative difference is now a gain. A positive cost would still count against its drug, and a
# positive score still favours giving it.
