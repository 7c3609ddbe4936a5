"""What to write here, for what a user of R, statsmodels or scikit-learn types out of habit."""

from collections.abc import Mapping


def _by_habit(pointers: Mapping[str, str]) -> dict[str, str]:
    return {habit: pointer for habits, pointer in pointers.items() for habit in habits.split()}


ARGUMENTS = _by_habit(
    {
        "subset": "Pass just the rows to fit, such as data[data.age > 40]. To judge a rule among "
        "some of its rows, use fit.value(subset=...).",
        "na_action na_rm na_omit dropna na": "Rows with missing values are dropped and counted. "
        'To keep them, write missing="adjust".',
        "random_state rng random_seed": "Write seed=.",
        "sample_weight weight freq_weights var_weights": "Write weights=.",
        "groups clusters cov_type cov_kwds vcov id": "Standard errors are always robust. For "
        'clustered ones, write cluster="column".',
        "family link": "An outcome of 0 and 1 is recognised by itself. For a time to an event, "
        'write "Surv(time, event) ~ ..." with horizon=.',
        "alpha lam lambda_ lambda C": "For λ write penalty=. For a confidence level, write "
        "fit.value(level=).",
        "level conf_level": "Write fit.value(level=) after the fit.",
        "cv folds nfolds n_folds n_splits": "Write control=Control(folds=).",
        "verbose progress": "Write control=Control(progress=).",
        "maxiter max_iter maxit": "Write control=Control(max_iter=).",
        **{
            name: f"Write control=Control({name}=)."
            for name in ("n_jobs", "tol", "repeats", "starts", "adaptive")
        },
        "outcome_model model_regression model_y ml_g": "Write control=Control(outcome_model=).",
        "propensity_model model_propensity model_t ml_m": "Write "
        "control=Control(propensity_model=).",
        "max_depth": 'Write method="tree" with depth=.',
        "gamma degree": "Write kernel=RBF(gamma=) or kernel=Poly(degree=).",
        "treatment trt W A T": "Write treatments=, with the names of the columns.",
        "df dataset": "Write data=.",
        "X y Y outcome covariates": 'Name the columns in the formula, such as "y ~ age + bmi".',
        "minimize larger_outcome_better": "Where smaller is better, write maximize=False.",
        "offset": 'Take it off the outcome in the formula, such as "I(y - before) ~ age".',
        "tau": "Write horizon=.",
    }
)
"""By keyword of ``mlrwl()``. R's dots are read as underscores."""

MEMBERS = _by_habit(
    {
        "params coef_ coefs coefficients intercept_": "Write fit.coef for a linear rule, or "
        "fit.effects() for the treatments' effects.",
        "conf_int confint bse se vcov cov_params": "The rule's coefficients have no valid "
        "intervals. Those of its value are in fit.value(), and of the treatments' effects in "
        "fit.effects().",
        "pvalues tvalues anova": "The rule's coefficients have no valid tests. See fit.effects() "
        "and fit.heterogeneity().",
        "fit": "mlrwl() has already fitted the rule. For an estimator with fit(), use "
        "mlrwl.sklearn.CombinationRule.",
        "fittedvalues fitted predict_proba get_prediction": 'Write fit.predict(type="outcome") '
        "for expected outcomes, or fit.predict() for recommendations.",
        "decision_function": 'Write fit.predict(newdata, type="score").',
        "score evaluate rsquared aic bic llf": "A rule is judged by its value: write fit.value().",
        "resid residuals": "See fit.case_weights, which are the weighted residuals.",
        "summary2 tidy glance describe": "Write fit.summary(), whose tables are DataFrames.",
        "ate effect average_treatment_effect": "Write fit.effects().",
        "feature_names_in_ exog_names variables": "Write fit.requires.",
        "feature_importances_": 'See fit.summary().drivers, with method="augmented" or "auto".',
        "best_params_ cv_results_": "Write fit.tuning.",
        "n n_obs": "Write fit.nobs.",
        "verdict notes best_fixed drivers": "It belongs to the summary: write fit.summary() first.",
    }
)
"""By attribute of a result."""
