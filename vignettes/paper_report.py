# %% [markdown]
# # From a factorial trial to a paper
#
# A trial randomized two treatments. Its report must say which of them work, whether they interact,
# and whether some patients should be treated differently from others. This page goes from the table
# to that paragraph and its figures.
#
# ## The trial
#
# The trial is **simulated**, so that you can check the answers. `exercise` helps those under 60,
# and slightly harms the rest. `drug` helps those with a pain score of 6 or more. The outcome is the
# fall in pain.

# %%
import textwrap

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from mlrwl import __version__, mlrwl

rng, n = np.random.default_rng(0), 1200
trial = pd.DataFrame(
    {
        "age": rng.integers(35, 85, n),
        "pain": rng.integers(2, 10, n),
        "sex": rng.choice(["female", "male"], n),
        "exercise": rng.integers(0, 2, n),
        "drug": rng.integers(0, 2, n),
    }
)
by_exercise = trial.exercise * np.where(trial.age < 60, 1.2, -0.5)
by_drug = trial.drug * np.where(trial.pain >= 6, 1.4, -0.6)
trial["relief"] = 0.2 * trial.pain + by_exercise + by_drug + rng.normal(0, 1.5, n)

# %% [markdown]
# ## Decide first, then fit
#
# Write down the covariates, the method, the seed and any subgroups before looking at the outcomes.
# The intervals allow for the search inside one fit, but not for trying several fits.
#
# Each cell had a chance of one in four, so the propensities are known. We ask for a tree, because a
# clinic can follow one.

# %%
fit = mlrwl(
    "relief ~ age + pain + sex", ["exercise", "drug"], trial, method="tree", propensity="uniform"
)
print(fit.summary())

# %% [markdown]
# ## Which treatments work?
#
# This is the table that a factorial trial reports. Each effect is averaged over the other
# treatment, and the interaction is a difference of differences.

# %%
effects = fit.effects()
print(effects.round(3))

fit.plot("effects")
plt.show()

# %% [markdown]
# Both help on average, and there is no sign that they interact.
#
# ## Is one combination best for everyone?

# %%
tests = fit.heterogeneity()
print(tests.round(3))

fit.plot("tree")
plt.show()

# %% [markdown]
# No: each effect varies, and so does the best combination. The tree splits on age and pain, at or
# near the cuts that we planted. Its cuts are estimates and have no intervals, so report them as the
# rule that was learned, not as facts about biology.
#
# ## What would following it gain?
#
# Set the rule beside the best fixed combination, and beside today's guideline. Say that the
# guideline gives everyone exercise, and adds the drug from a pain score of 4.

# %%
guideline = np.where(trial.pain >= 4, "exercise + drug", "exercise")
values = fit.value(versus={"guideline": guideline})
print(values.round(2))

by_sex = fit.subgroups(by="sex")
print(by_sex.round(2))

fit.plot("value")
plt.show()

# %% [markdown]
# The rule is ahead of both. Quote the paired rows: two intervals can overlap although their
# difference is clear. Women and men gain alike, within their errors. Each half has a wider interval
# than the whole, and if only one of them excludes zero, that is no evidence that they differ.
#
# ## The paragraph
#
# Fill the text from the tables, so that no number is copied by hand.


# %%
def told(row):
    return f"{row.estimate:.2f} (95% CI {row.lower:.2f} to {row.upper:.2f})"


p = tests.p["best combination"]
paragraph = f"""We analysed {fit.nobs} patients with mlrwl {__version__}, using doubly robust
estimates and five-fold cross-fitting. Averaged over the other treatment, exercise increased relief
by {told(effects.loc["exercise"])} points and the drug by {told(effects.loc["drug"])};
their interaction was {told(effects.loc["exercise:drug"])}. The best combination varied between
patients ({"p < 0.001" if p < 0.001 else f"p = {p:.3f}"}). A decision tree on age, pain and sex had
{len(fit.tree)} leaves. Following it would increase mean relief by
{told(values.loc["rule - best fixed"])} over giving everyone the best fixed combination
({fit.summary().best_fixed}), and by {told(values.loc["rule - guideline"])} over the guideline."""
print(textwrap.fill(paragraph, 90))

# %% [markdown]
# If the verdict is that there is no clear evidence, say so, and give the interval's upper end as
# the largest gain that the data leave open for this rule. Do not write that patients respond alike.
#
# ## What to report
#
# | report | from |
# | --- | --- |
# | the formula, method, restrictions, version and seed, and how many fits you tried | the summary |
# | patients used and lost, by combination | `summary().combinations`, `summary().losses` |
# | average effects and interactions | `effects()` |
# | the test that one combination is best for all | `heterogeneity()` |
# | the rule, and a file that others can apply | `tree` or `coef`; [`save`](../saved-format.md) |
# | its gain over the best fixed combination, with the interval | `value()` |
# | every caution and assumption | `summary().notes` |
# | without randomization, also balance and overlap | `balance()`, `overlap()` |
#
# Do not report a value from `tuning`, or from `value(trial)` on the rows of the fit. Both are
# optimistic. `summary().to_latex()` gives the whole summary for a supplement.
#
# ## What to cite
#
# Name the package and its version. For the default method, cite Xu, Cao, Chen, Zeng, Fu and Qu,
# *Multi-Label Residual Weighted Learning for Individualized Combination Treatment Rule*,
# arXiv:2310.00864. The tree, the effects and the tests are this package's additions and are not in
# that paper, so describe them from [the tree's page](../tree.md) and [the effects'
# page](../effects.md).
