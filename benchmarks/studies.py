"""Many simulated studies in one frame, for measuring how often a test rejects."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

import rtfit

GROUPS = ["study", "subj", "cond"]
#: The typical participant, in ms. Each has a mean near 500 and an SD near 110.
CENTRES = {
    "exgauss": {"mu": 400.0, "sigma": 45.0, "tau": 110.0},
    "gumbel": {"mu": 450.0, "sigma": 75.0},
    "lognormal": {"shift": 250.0, "mu": 5.3, "sigma": 0.45},
    "wald": {"shift": 250.0, "drift": 0.14, "threshold": 30.0},
    "weibull": {"shift": 300.0, "scale": 220.0, "shape": 2.0},
    "gamma": {"shift": 300.0, "scale": 60.0, "shape": 3.5},
    "exwald": {"drift": 0.45, "threshold": 180.0, "tau": 110.0},
}


def participants(dist: str, studies: int, people: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return each participant's parameters, which vary independently with an SD of about 12%."""
    table = pd.MultiIndex.from_product([range(studies), range(people)], names=GROUPS[:2]).to_frame(index=False)
    for name, centre in CENTRES[dist].items():
        table[name] = changed(dist, name, centre, rng.lognormal(0, 0.12, len(table)))
    return table


def changed(dist: str, name: str, value: np.ndarray | float, factor: np.ndarray | float) -> np.ndarray | float:
    """Multiply a parameter, or the time whose log it is."""
    return value + np.log(factor) if (dist, name) == ("lognormal", "mu") else value * factor


def trials(
    dist: str,
    studies: int,
    counts: Sequence[int],
    *,
    people: int = 30,
    effect: Mapping[str, float] | None = None,
    between: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Return trials in whole ms, with `counts` for the conditions. The last has the `effect`, a factor by parameter."""
    rng = np.random.default_rng(seed)
    truth = participants(dist, studies, people, rng)
    parts = []
    for cond, n in enumerate(counts):
        if between:
            truth = participants(dist, studies, people, rng).eval(f"subj = subj + {cond * people}")
        own = truth.assign(cond=cond)
        for name, factor in (effect or {}).items() if cond == len(counts) - 1 else ():
            own[name] = changed(dist, name, own[name], factor)
        parts.append(rtfit.simulate(own, n, dist, resolution=1, seed=rng))
    return pd.concat(parts, ignore_index=True)


def rejected(table: pd.DataFrame, p: str = "p") -> pd.Series:
    """Return the percentage of tests of each quantity with p < .05, leaving out a quantity that is constant."""
    tested = table.groupby("param", sort=False)[p].transform("count") > 0
    return 100 * (table[p] < 0.05)[tested].groupby(table.param, sort=False).mean()
