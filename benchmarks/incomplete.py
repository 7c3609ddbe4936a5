"""Check censored and lost outcomes. Tables go to docs/incomplete.md. The parts are:

coverage    whole fits of the default method: is the rule's value covered, is a false gain claimed?
robustness  the pseudo-outcomes alone, with one model or both blind to the covariates
efficiency  "augmented" with 30% censored, against no censoring and against inverse weighting
trials      colon, and ACTG 175 if MLRWL_TRIALS names its folder, against Kaplan-Meier
cost        the time of a censored fit against a plain one, and memory up to 100,000 rows
"""

import os
import time
import tracemalloc
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.duration.survfunc import SurvfuncRight

from benchmarks import runner
from benchmarks.incomplete_studies import HORIZON, RULE, STUDIES, TREATMENTS, as_study, patients
from mlrwl import MlrwlWarning, load_dataset, mlrwl
from mlrwl._core.folds import assign_folds, stream
from mlrwl._models.completion.censored import fit_survival, follow_up
from mlrwl._models.completion.lost import fit_loss

N, PAGE = 1000, "incomplete.md"
MEMORY_ROWS = (25_000, 100_000)
PEOPLE = patients(40_000, stream(0, "new patients"))


def true_value(trial, fit):
    return float(trial.mean(PEOPLE.assign(**fit.predict(PEOPLE).astype(int))).mean())


def best_means(trial, table):
    return np.max([trial.mean(table.assign(a=a, b=b)) for a in (0, 1) for b in (0, 1)], axis=0)


def uncensored_fit(table, **options):
    formula = f"I(pmin(full, {HORIZON})) ~ {RULE}"
    return mlrwl(formula, TREATMENTS, table, propensity="uniform", **options)


def coverage(rep, case):
    trial = STUDIES[case]
    fit = trial.fit(trial.draw(N, rep))
    value = fit.value()
    claimed = bool(value.loc["rule - best fixed", "lower"] > 0)
    return value.loc["rule"].to_dict() | {"truth": true_value(trial, fit), "claimed": claimed}


def coverage_table(runs):
    runs = runs.assign(covered=runs.truth.between(runs.lower, runs.upper))
    rows = [
        {
            "study": case,
            "runs": len(own),
            "covered": f"{own.covered.mean():.0%}",
            "gain claimed": f"{own.claimed.mean():.0%}",
            "width": (own.upper - own.lower).mean(),
            "bias / se": (own.estimate - own.truth).mean() / own.se.mean(),
        }
        for case, own in runs.groupby("case", sort=False)
    ]
    return pd.DataFrame(rows)


def blindfolds(study, fold):
    """Pseudo-outcomes, by which models were made wrong by hiding every covariate from them."""
    fit, outcome = (fit_loss, "outcome") if study.outcome.time is None else (fit_survival, "event")
    seeing = fit(study, fold, 0, True)
    blind = fit(replace(study, x=np.zeros_like(study.x)), fold, 0, False)
    models = {
        "neither": seeing,
        "censoring": replace(blind, **{outcome: getattr(seeing, outcome)}),
        "outcome": replace(seeing, **{outcome: getattr(blind, outcome)}),
        "both": blind,
    }
    return {wrong: model.outcomes(study, fold) for wrong, model in models.items()}


def robustness(rep, case):
    """The error in the value of giving a alone, and its standard error with both models right."""
    trial = STUDIES[case]
    table = trial.draw(N, rep)
    study = as_study(table)
    fold = assign_folds(study, 5, stream(rep, "folds"))
    # The true mean stands in for the outcome model, which gives the least standard error.
    mean, weight = trial.mean(table.assign(a=1, b=0)).to_numpy(), 4 * (study.arm == 1)
    scores = {wrong: mean + weight * (y - mean) for wrong, y in blindfolds(study, fold).items()}
    errors = {name: float(np.mean(score - mean)) for name, score in scores.items()}
    return errors | {"se": scores["neither"].std() / np.sqrt(N)}


def robustness_table(runs):
    means = runs.groupby("case", sort=False).mean()
    table = means[["neither", "censoring", "outcome", "both"]].div(means.se, axis=0)
    table.insert(0, "runs", runs.groupby("case").size())
    return table.rename_axis("study").reset_index()


def weighted_se(table, advice):
    """The standard error of a rule's value by normalised inverse weighting of the complete rows."""
    study, everyone = as_study(table), np.full(len(table), -1)
    seen = follow_up(study)
    inverse = fit_survival(study, everyone, 0, True).weights(study, everyone, np.array([HORIZON]))
    followed = (advice.to_numpy(int) == table[TREATMENTS].to_numpy()).all(axis=1)
    weight = inverse[:, 0] * followed * ~seen.censored
    residual = seen.outcome - np.average(seen.outcome, weights=weight)
    return float(np.linalg.norm(weight * residual) / weight.sum())


def efficiency(rep):
    trial = STUDIES["30% censored"]
    table = trial.draw(N, rep)
    fit = trial.fit(table, method="augmented")
    best, truth, value = best_means(trial, PEOPLE).mean(), true_value(trial, fit), fit.value()
    return {
        "regret": best - truth,
        "regret, uncensored": best - true_value(trial, uncensored_fit(table, method="augmented")),
        "se": value.loc["rule", "se"],
        "se, inverse weighting": weighted_se(table, fit.predict()),
        "covered": float(value.loc["rule", "lower"] <= truth <= value.loc["rule", "upper"]),
    }


def efficiency_table(runs):
    return pd.DataFrame([{"runs": len(runs), **runs.drop(columns=["rep", "cpu_seconds"]).mean()}])


def kaplan_meier_mean(times, events, horizon):
    """The area under statsmodels' Kaplan-Meier curve, and its Greenwood standard error."""
    curve = SurvfuncRight(np.asarray(times), np.asarray(events))
    inside = curve.surv_times < horizon
    widths = np.diff([0, *curve.surv_times[inside], horizon])
    areas = np.append(1, curve.surv_prob[inside]) * widths
    ahead = np.cumsum(areas[::-1])[::-1][1:]
    risk, failed = curve.n_risk[inside], curve.n_events[inside]
    return areas.sum(), np.sqrt(np.sum(ahead**2 * failed / risk / np.maximum(risk - failed, 1)))


def real_trials():
    """By name: the table, with its outcome in time and status; treatments; covariates; horizon."""
    covariates = "age + sex + obstruct + perfor + adhere + node4 + extent + surg"
    found = {"colon": (load_dataset("colon"), ["lev", "fu"], covariates, 2500)}
    path = Path(os.environ.get("MLRWL_TRIALS", runner.ROOT.parent / "shared" / "data"))
    if (path := path / "actg175.csv").exists():
        table = pd.read_csv(path)
        given = {"zdv": [0, 1, 2], "ddi": [1, 3], "ddc": [2]}
        table = table.assign(**{drug: 1 * table.arms.isin(arms) for drug, arms in given.items()})
        covariates = "age + wtkg + karnof + preanti + race + gender + symptom + cd40 + cd80"
        table = table.assign(time=table.days, status=table.cens)
        found["ACTG 175"] = table, list(given), covariates, 1000
    return found


def against_kaplan_meier(table, treatments, covariates, horizon, **options):
    """Each arm's restricted mean survival time, by mlrwl and by Kaplan-Meier."""
    fit = mlrwl(f"Surv(time, status) ~ {covariates}", treatments, table, horizon=horizon, **options)
    label = table[treatments].apply(lambda row: " + ".join(row.index[row > 0]) or "none", axis=1)
    plain = {
        arm: kaplan_meier_mean(own.time, own.status, horizon) for arm, own in table.groupby(label)
    }
    value = fit.value(versus=list(plain)).loc[list(plain), ["estimate", "se"]]
    return value.join(pd.DataFrame(plain, index=["Kaplan-Meier", "its se"]).T)


def trials_table():
    tables = {
        f"{name}, to day {trial[-1]}": against_kaplan_meier(*trial)
        for name, trial in real_trials().items()
    }
    table = pd.concat(tables, names=["trial", "arm"]).reset_index()
    return table.assign(**{"ratio of se": table.se / table["its se"]})


def cost(rep, method, n):
    """CPU seconds of a fit and its value, censored and not; or for many rows, its peak memory."""
    trial = STUDIES["30% censored"]
    table, seconds = trial.draw(n, rep), {}
    # The first fit of a process also pays for imports.
    trial.fit(trial.draw(300, rep), method=method).value()
    if n in MEMORY_ROWS:
        tracemalloc.start()
        trial.fit(table, method=method).value()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return {"peak MB": peak / 1e6}
    for name, fit in {"plain, s": uncensored_fit, "censored, s": trial.fit}.items():
        start = time.process_time()
        fit(table, method=method).value()
        seconds[name] = time.process_time() - start
    return seconds | {"ratio": seconds["censored, s"] / seconds["plain, s"]}


def cost_table(runs):
    medians = runs.drop(columns=["rep", "cpu_seconds"]).groupby(["method", "n"]).median()
    return medians.reset_index()


def quietly(function):
    def run(**job):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MlrwlWarning)
            return function(**job)

    return run


def main() -> None:
    parser = runner.parser(__doc__, reps=100)
    parts = ["coverage", "robustness", "efficiency", "trials", "cost"]
    parser.add_argument("--parts", nargs="+", default=parts, choices=parts)
    options = parser.parse_args()
    cases = [case for case in STUDIES if "one best" not in case]
    sizes = [("augmented", N), *(("residual", n) for n in (N, 5000, *MEMORY_ROWS))]
    plans = {
        "coverage": (coverage, runner.grid(options.reps, case=STUDIES), coverage_table),
        "robustness": (robustness, runner.grid(options.reps, case=cases), robustness_table),
        "efficiency": (efficiency, runner.grid(options.reps), efficiency_table),
        "cost": (
            cost,
            [
                {"rep": rep, "method": method, "n": n}
                for method, n in sizes
                for rep in range(1 if n in MEMORY_ROWS else 5)
            ],
            cost_table,
        ),
    }
    for part in options.parts:
        name = f"incomplete-{part}"
        if part == "trials":
            table = quietly(trials_table)()
        else:
            function, jobs, summarise = plans[part]
            table = summarise(runner.run(name, quietly(function), jobs, options))
        runner.publish(PAGE, name, table, digits=4 if part == "efficiency" else 2)


if __name__ == "__main__":
    main()
