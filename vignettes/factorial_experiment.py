# %% [markdown]
# # A factorial experiment
#
# Cai, de Janvry and Sadoulet (2015, *American Economic Journal: Applied Economics* 7(2), 81-108)
# offered insurance to rice farmers. Two things were randomized: whether buying was the `default`
# option, and whether the household attended an `intensive` session. The outcome is whether it
# bought. Would more have bought if each household had been given the offer that suits it?
#
# These data are real. They come from Nick Huntington-Klein's package causaldata.
#
# ## The design

# %%
import matplotlib.pyplot as plt

from mlrwl import load_dataset, mlrwl

farms = load_dataset("social_insure")
offers = ["default", "intensive"]
print(farms.groupby(offers)["takeup_survey"].agg(households="size", bought="mean").round(2))

# %% [markdown]
# The four cells are nearly the same size, so we take each to have had a chance of one in four:
# `propensity="uniform"`. An unequal design would be a dict, such as `{"none": 0.4, ...}`.
#
# The households are not independent. All those at one `address`, a natural village, share their
# `default`:

# %%
print(farms.groupby("address")["default"].nunique().value_counts().to_dict())

# %% [markdown]
# Every village has one value. `cluster="address"` keeps a village within one fold, and lets the
# standard errors allow for it.
#
# The rule may look only at what was known before the offer. That rules out `pre_takeup_rate`,
# which differs with `default`. Some of the other covariates have gaps:

# %%
covariates = ["age", "agpop", "ricearea_2010", "disaster_prob", "male", "risk_averse", "literacy"]
print(farms[covariates].isna().sum())

# %% [markdown]
# Incomplete rows are dropped, and counted in the summary. That is a small share here. With more,
# keep them with [`missing="adjust"`](../incomplete.md).
#
# ## The fit

# %%
formula = "takeup_survey ~ " + " + ".join(covariates)
fit = mlrwl(formula, offers, farms, propensity="uniform", cluster="address")
print(fit.summary())

# %% [markdown]
# The outcome is 0 or 1, so each value is a share of households that buy, or the chance that
# one does.
#
# There is no evidence that individualizing helps. The best fixed combination is always among the
# candidates. No rule was clearly ahead of it in tuning, so every household gets `default`:

# %%
fit.plot("tuning")
plt.show()

# %% [markdown]
# ## Which offer, then?
#
# `versus` adds the value of giving everyone one combination.

# %%
cells = ["none", "default", "intensive", "default + intensive"]
values = fit.value(versus=cells)
print(values.loc[cells].round(3))

fit.plot("value")
plt.show()

# %% [markdown]
# The two offers with buying as the default come out ahead, and the data cannot separate them.
#
# The row `rule` has the estimate of `default`, with a wider interval that allows for its having
# been chosen from four. To report on an offer that was named in advance, quote its own row.
#
# ## What ignoring the villages would do

# %%
unclustered = mlrwl(formula, offers, farms, propensity="uniform").value(versus=cells)
errors = values[["se"]].join(unclustered["se"].rename("se without cluster="))
print(errors.loc[["observed", *cells]].round(3))

# %% [markdown]
# Without `cluster=`, the standard errors are too small.
#
# ## Conclusion
#
# These data favour making purchase the default for everyone, and give no reason to tailor the
# offer. That does not show that all households respond alike: a study of this size, with a yes/no
# outcome, would miss a modest difference. Trying formulas and seeds until a rule wins would only
# find noise, and the intervals would not allow for the search.
