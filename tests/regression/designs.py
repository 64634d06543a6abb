"""Simulated data for regressions."""

import numpy as np
import pandas as pd

import rtfit
from tests.helpers import quietly

LOG_RT = {"dist": "lognormal", "fixed": {"shift": 0}}


def crossed(people=16, items=30, seed=0):
    """Return lognormal RTs of people who each see every item in two conditions."""
    rng = np.random.default_rng(seed)
    frame = pd.MultiIndex.from_product([range(people), range(items), ["a", "b"]], names=["subj", "item", "cond"])
    frame = frame.to_frame(index=False).eval("length = 3 + item % 6").eval("group = subj % 3")
    own = rng.normal([6, 0.1, -1.5], [0.2, 0.12, 0.25], (people, 3))[frame.subj].T
    mu = own[0] + own[1] * (frame.cond == "b") + 0.02 * frame.length + rng.normal(0, 0.05, items)[frame.item]
    return frame.assign(rt=rng.lognormal(mu, np.exp(own[2])))


def regress(*arguments, **keywords):
    return quietly(rtfit.regress, *arguments, **{"progress": False} | keywords)
