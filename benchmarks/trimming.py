"""What trimming does to an effect on tau, what `trim=` recovers, and how often the warning about it is right.

Usage: python benchmarks/trimming.py [effects] [coverage] [warning]
"""

import sys
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import real, seconds, show

import rtfit
from rtfit.api.base_fit import record_of
from rtfit.inference.missingness import doubts

GROUPS = ["subj", "cond"]
MAD = {"by": "subj", "mad": 3}
SD = {"by": "subj", "sd": 2.5}
SLOW = {"by": "subj", "missing": "slow"}
#: What the slow condition adds to the location, and what it multiplies the scale by.
EFFECTS = {"none": (0, 1.0), "shift": (60, 1.0), "both": (90, 1.3), "opposed": (60, 0.8)}
#: Each takes a generator, and for each trial a factor on the scale and another on the shape.
SHAPES = {
    "ex-Gaussian": lambda rng, scale, shape: rng.normal(0, 45 * shape) + rng.exponential(100 * scale),
    "lognormal": lambda rng, scale, shape: 200 * scale * rng.lognormal(0, 0.45 * shape),
    "Wald": lambda rng, scale, shape: 200 * scale * rng.wald(1, 4 * shape),
    "Weibull": lambda rng, scale, shape: 220 * scale * rng.weibull(2 * shape),
    "normal": lambda rng, scale, shape: rng.normal(200, 70 * scale),
}


def study(rng: np.random.Generator, people: int, counts: Any, effect: str, shape: str = "ex-Gaussian") -> pd.DataFrame:
    """Simulate participants who differ in location, scale, shape and the size of the effect."""
    cells = np.repeat(np.arange(2 * people), np.broadcast_to(counts, (people, 2)).ravel())
    subj, cond = np.divmod(cells, 2)
    shift, stretch = EFFECTS[effect]
    location = rng.normal(400, 50, people)[subj] + cond * shift * rng.normal(1, 0.3, people)[subj]
    scale = rng.lognormal(0, 0.3, people)[subj] * rng.lognormal(0, 0.1, 2 * people)[cells] * stretch**cond
    rts = location + SHAPES[shape](rng, scale, rng.lognormal(0, 0.2, people)[subj])
    return pd.DataFrame({"subj": subj, "cond": cond, "rt": rts.round()})


def beyond(frame: pd.DataFrame, rule: dict[str, Any]) -> pd.Series:
    """Return how far each RT lies from its participant's centre, with 1 and -1 at the limits."""
    deviation = frame.rt - frame.groupby("subj").rt.transform("median" if "mad" in rule else "mean")
    if "mad" in rule:
        return deviation / (rule["mad"] * 1.4826 * deviation.abs().groupby(frame.subj).transform("median"))
    return deviation / (rule["sd"] * frame.groupby("subj").rt.transform("std"))


def alike(people: int, n: int, seed: int) -> pd.DataFrame:
    """Simulate participants with the same parameters. The slow condition has mu + 90 and tau + 30."""
    truth = pd.MultiIndex.from_product([range(people), [0, 1]], names=GROUPS).to_frame(index=False)
    truth = truth.assign(mu=400 + 90 * truth.cond, sigma=45, tau=100 + 30 * truth.cond)
    return rtfit.simulate(truth, n, resolution=1, seed=seed)


def effect_on_tau(frame: pd.DataFrame, **keywords: Any) -> dict[str, float]:
    tau = frame.rt.fit(GROUPS, **keywords).params.pivot(index="subj", columns="cond", values="tau")
    differences = tau[1] - tau[0]
    return {"effect on tau": differences.mean(), "se": differences.sem()}


def effects() -> None:
    frame = alike(400, 100, seed=1)
    cases = {"untrimmed": effect_on_tau(frame)}
    for name, rule in {"3 MAD": MAD, "2.5 MAD": MAD | {"mad": 2.5}, "2.5 SD": SD}.items():
        blanked = frame.assign(rt=frame.rt.mask(beyond(frame, rule) > 1))
        cases[f"{name}, slow ones dropped"] = effect_on_tau(blanked)
        cases[f"{name}, censored at the limit"] = effect_on_tau(frame, trim=rule)
        cases[f"{name}, censored at the slowest RT left"] = effect_on_tau(blanked, trim=SLOW)
    show({"simulated": name, **found} for name, found in cases.items())
    if data := real():
        stroop = data["stroop"][0]
        stroop = stroop.assign(subj=stroop.pno, cond=1 * (stroop.congruency == "incongruent"), rt=1000 * stroop.rt)
        slowest = stroop.groupby("subj").rt.transform("max")
        control = stroop.assign(slowest=slowest).query("condition == 'control' and acc != 0")  # Missing RTs stay.
        filled = control.assign(late=control.rt.isna(), rt=control.rt.fillna(control.slowest))
        cases = {
            "as it stands": effect_on_tau(control),
            "censored by pno and condition": effect_on_tau(control, trim=SLOW),
            "censored by pno": effect_on_tau(filled, censored="late"),
        }
        show({"stroop, control": name, **found} for name, found in cases.items())


def coverage(people: int = 1000, n: int = 80, replicates: int = 200) -> None:
    """Compare 95% intervals for tau in the slow condition, also with the rule applied anew to each replicate."""
    frame = alike(people, n, seed=2)
    rows = []
    for name, rule in {"untrimmed": None, "3 MAD": MAD, "2.5 SD": SD, "missing": SLOW}.items():
        data = frame.assign(rt=frame.rt.mask(beyond(frame, MAD) > 1)) if rule is SLOW else frame
        fit = data.rt.fit(GROUPS, trim=rule, progress=False)
        tables = {"Wald": fit.tidy(params="tau")}
        for kind in ("parametric", "nonparametric"):
            tables[kind] = fit.bootstrap(replicates, kind=kind, seed=1).tidy(params="tau")
        if rule in (MAD, SD):
            again = (rtfit.simulate(fit.params, n, resolution=1, seed=seed) for seed in range(replicates))
            draws = [each.rt.fit(GROUPS, trim=rule).params.tau for each in again]
            low, high = np.nanquantile(draws, [0.025, 0.975], axis=0)
            tables["rule anew"] = fit.params.assign(ci_low=low, ci_high=high)
        covered = {kind: (table.ci_low <= 130) & (table.ci_high >= 130) for kind, table in tables.items()}
        rows.append({"trim": name} | {kind: 100 * own[fit.params.cond == 1].mean() for kind, own in covered.items()})
    show(rows)


def warns(frame: pd.DataFrame, groups: Any = GROUPS, factor: str = "cond", over: str = "subj") -> bool:
    return bool(doubts(record_of(frame.rt.fit(groups, "gumbel")), factor, over))  # The family plays no part.


def false_alarms(studies: int = 300) -> None:
    """Each study has 10 to 200 participants, and 20 to 80 trials a condition. In half, some RTs are lost at random."""
    rng = np.random.default_rng(13)
    rows = []
    for shape in SHAPES:
        row: dict[str, Any] = {"false alarms, %": shape}
        for effect in EFFECTS:
            alarms = 0
            for index in range(studies):
                people = int(rng.choice([10, 20, 40, 100, 200]))
                frame = study(rng, people, rng.integers(20, 81, 2), effect, shape)
                rates = rng.beta(1, 20, (people, 2)) * (index % 2)
                alarms += warns(frame.assign(rt=frame.rt.mask(rng.random(len(frame)) < rates[frame.subj, frame.cond])))
            row[effect] = 100 * alarms / studies
        rows.append(row)
    show(rows)


def hits(studies: int = 100) -> None:
    """The ex-Gaussian with both effects. The cut-off of 1,000 ms removes about 3% of the trials."""
    rng = np.random.default_rng(14)
    rows = []
    for people, n in [(10, 40), (10, 80), (30, 20), (30, 40), (30, 80), (100, 20), (100, 40), (100, 80)]:
        found = []
        for _ in range(studies):
            frame = study(rng, people, n, "both")
            lost = {"3 MAD": beyond(frame, MAD).abs() > 1, "2.5 SD": beyond(frame, SD).abs() > 1}
            lost["cut-off"] = frame.rt > 1000
            removed = {f"{name}, rows gone": warns(frame[~rows]) for name, rows in lost.items()}
            found.append(removed | {"3 MAD, RTs missing": warns(frame.assign(rt=frame.rt.mask(lost["3 MAD"])))})
        rows.append({"participants": people, "trials": n, **100 * pd.DataFrame(found).mean()})
    show(rows)


def on_real_data() -> None:
    if not (data := {name: frame for name, (frame, _) in real().items()}):
        return
    data["stroop, acc == 1"] = data["stroop"].query("acc == 1")
    designs = {
        "cavanagh": ("subj_idx", [], ["stim", "conf", "dbs"]),
        "fhch2010": ("id", ["task"], ["task", "stimulus", "density", "frequency", "length"]),
        "rouder2005": ("sub", [], ["stim", "resp", "block"]),
        "stroop": ("pno", ["condition"], ["congruency", "condition"]),
        "stroop, acc == 1": ("pno", ["condition"], ["congruency", "condition"]),
    }
    rows = []
    for name, (over, others, factors) in designs.items():
        for factor in factors:
            record = record_of(data[name].rt.fit(list(dict.fromkeys([over, *others, factor]))))
            milliseconds = 1000 * seconds(partial(doubts, record, factor, over))
            lines = doubts(record, factor, over)
            rows.append({"data": name, "factor": factor, "ms": milliseconds, "warning": "".join(lines)[:60]})
    show(rows)


def warning() -> None:
    false_alarms()
    hits()
    on_real_data()


if __name__ == "__main__":
    warnings.simplefilter("ignore", rtfit.FitWarning)
    parts = {"effects": effects, "coverage": coverage, "warning": warning}
    for part in sys.argv[1:] or parts:
        parts[part]()
