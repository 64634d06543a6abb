"""Coverage and false alarms on simulated data, and what pooling and the contaminant do to real data."""

import warnings

import numpy as np
import pandas as pd
from common import TYPICAL, real, show, simulated
from scipy import stats

import rtfit

GROUPS, NAMES = ["subj", "cond"], ["mu", "sigma", "tau"]


def covered(table: pd.DataFrame, truth: np.ndarray) -> dict[str, float]:
    return (100 * ((table.ci_low < truth) & (truth < table.ci_high)).groupby(table.param).mean()).to_dict()


def rejected(table: pd.DataFrame) -> dict[str, float]:
    return (100 * (table.p < 0.05).groupby(table.param).mean())[NAMES].to_dict()


def one_participant() -> None:
    fit = simulated("exgauss", 2000, 160).rt.fit(GROUPS)
    truth = np.tile(list(TYPICAL["exgauss"].values()), 2000)
    rows = [{"what": f"{kind} coverage"} | covered(fit.tidy(interval=kind), truth) for kind in ("wald", "profile")]
    for kind in ("parametric", "nonparametric"):
        boot = fit.bootstrap(500, kind=kind, seed=0, progress=False)
        rows += [
            {"what": f"{kind} {each} coverage"} | covered(boot.tidy(interval=each), truth)
            for each in ("percentile", "bc")
        ]
    show(rows)


def population(studies: int, subjects: int, conditions: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    rng, levels = np.random.default_rng(0), [range(studies), range(subjects), range(conditions)]
    truth = pd.MultiIndex.from_product(levels, names=["study", *GROUPS]).to_frame(index=False)
    draws = rng.normal([450, np.log(45), np.log(120)], [45, 0.25, 0.3], (studies * subjects, 3)).repeat(
        conditions, axis=0
    )
    truth = truth.assign(mu=draws[:, 0], sigma=np.exp(draws[:, 1]), tau=np.exp(draws[:, 2]))
    return rtfit.simulate(truth, 40, resolution=1, seed=rng), truth


def pooling() -> None:
    frame, truth = population(300, 30, 1)
    separate, pooled = (frame.rt.fit(["study", "subj"], pool=pool) for pool in (None, "subj"))
    rmse = [np.sqrt(((fit.params[NAMES] - truth[NAMES]) ** 2).mean()) for fit in (separate, pooled)]
    values = truth[NAMES].to_numpy().ravel()
    boot = (
        frame.query("study < 30").rt.fit(["study", "subj"], pool="subj").bootstrap(200, seed=0, progress=False).tidy()
    )
    rows = [
        {"what": "RMSE over separate fits'", **(rmse[1] / rmse[0])},
        {"what": "Wald coverage"} | covered(pooled.tidy(), values),
        {"what": "bootstrap coverage"} | covered(boot, values[: len(boot)]),
    ]
    paired = population(1000, 20, 2)[0].rt.fit(["study", *GROUPS], pool="subj")
    cube = paired.params[NAMES].to_numpy().reshape(1000, 20, 2, 3)
    naive = 100 * (stats.ttest_rel(cube[:, :, 0], cube[:, :, 1], axis=1).pvalue < 0.05).mean(axis=0)
    rows.append({"what": "t-test on shrunken estimates, false alarms", **dict(zip(NAMES, naive, strict=True))})
    rows.append(
        {"what": "compare_across, false alarms"} | rejected(paired.compare_across("cond", "subj", n=2000, seed=0))
    )
    show(rows)
    table = pooled.population.query("statistic != 'corr'")
    show(
        table.groupby(["statistic", "param1"], as_index=False).agg(
            mean=("estimate", "mean"), sd=("estimate", "std"), se=("se", "mean")
        )
    )


def pooled_shifts() -> None:
    populations = {
        "weibull": {"shift": (300, 40), "scale": (220, 0.2), "shape": (2, 0.15)},
        "wald": {"shift": (250, 40), "drift": (0.14, 0.15), "threshold": (30, 0.15)},
    }
    rng, count, rows = np.random.default_rng(0), 100 * 30, []
    for dist, moments in populations.items():
        values = {
            name: centre * rng.lognormal(0, sd, count) for name, (centre, sd) in moments.items() if name != "shift"
        }
        truth = pd.DataFrame({"shift": rng.normal(*moments["shift"], count), **values})
        labelled = truth.assign(study=np.arange(count) // 30, subj=np.arange(count) % 30)
        pooled = rtfit.simulate(labelled, 40, dist, resolution=1, seed=rng).rt.fit(["study", "subj"], dist, pool="subj")
        rows.append({"what": f"pooled {dist}, Wald coverage"} | covered(pooled.tidy(), truth.to_numpy().ravel()))
    show(rows)


def clean_contaminant() -> None:
    frame = rtfit.simulate(pd.DataFrame({"g": range(2000), "mu": 400, "sigma": 45, "tau": 135}), 60, seed=0)
    plain, robust = (frame.rt.fit("g", contaminant=use, progress=False).params.tau for use in (False, True))
    near = ((robust / plain - 1).abs() < 0.05).mean()
    print(f"clean samples, mean tau: plain {plain.mean():.1f}, contaminant {robust.mean():.1f}; within 5%: {near:.1%}")


def on_real_data() -> None:
    if not (sets := real()):
        return
    frame, groups = sets["fhch2010"][0].sample(frac=1, random_state=0), ["task", "stimulus", "id"]
    training, scores = frame.groupby(groups).cumcount() < 40, {}
    for pool in (None, "id"):
        rest = frame[~training].merge(frame[training].rt.fit(groups, pool=pool).params, on=groups)
        density = pd.Series(rtfit.distribution("exgauss", **rest[NAMES]).logpdf(rest.rt))
        scores[pool] = density.groupby([rest.id, rest.stimulus]).mean()
    gain = scores["id"] - scores[None]
    print(f"fhch2010, held out: pooling is better in {(gain > 0).sum()} of {len(gain)} cells")
    print(f"median gain in log density a trial: {gain.median():.4f}")
    frame, groups = sets["rouder2005"]
    clean = frame[frame.rt.between(200, 2000)].rt.fit(groups).params.tau
    plain, robust = (frame.rt.fit(groups, contaminant=use).params.tau for use in (False, True))
    near = (robust - clean).abs() < 0.05 * clean
    print(f"rouder2005 tau: cleaned {clean.mean():.0f}, uncleaned {plain.mean():.0f}, contaminant {robust.mean():.0f}")
    print(f"with the contaminant, {near.sum()} of {len(near)} cells are within 5% of the cleaned fit")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rtfit.FitWarning)
    one_participant()
    pooling()
    pooled_shifts()
    clean_contaminant()
    on_real_data()
