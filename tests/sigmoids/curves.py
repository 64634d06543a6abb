"""scipy's version of each sigmoid, and counts to fit."""

import numpy as np
import pandas as pd
from scipy import special, stats

import rtfit
from tests.helpers import quietly, shared

SHAPES = {
    "normal": lambda x, mu, sigma: stats.norm.cdf(x, mu, sigma),
    "logistic": lambda x, mu, rate: special.expit(rate * (x - mu)),
    "weibull": lambda x, scale, shape: stats.weibull_min.cdf(x, shape, scale=scale),
    "log_weibull": lambda x, mu, sigma: stats.gumbel_l.cdf(x, mu, sigma),
}


def fit(frame, *args, **keywords):
    return quietly(rtfit.fit_psychometric, frame, *args, **keywords)


def table(k, n=20, x=None, **keywords):
    return fit(pd.DataFrame({"x": np.arange(1, len(k) + 1) if x is None else x, "k": k}), "x", "k", n, **keywords)


def study(k, n, x):
    """Return a frame with a group for each row of `k`."""
    k = np.asarray(k)
    groups = np.repeat(np.arange(len(k)), len(x))
    return pd.DataFrame(
        {"g": groups, "x": np.tile(x, len(k)), "k": k.ravel(), "n": np.broadcast_to(n, k.shape).ravel()}
    )


def counts(groups=4, n=60, guess=0.0, lapse=0.0, seed=0):
    """Return simulated counts at x = 1 to 9."""
    frame = pd.MultiIndex.from_product([range(groups), np.arange(1.0, 10)], names=["g", "x"]).to_frame(index=False)
    p = guess + (1 - guess - lapse) * stats.norm.cdf(frame.x, 5, 1.2)
    return frame.assign(k=np.random.default_rng(seed).binomial(n, p), n=n)


def real(name):
    frame = shared(f"data/psychometric/{name}.csv")
    return frame.assign(n=frame.Correct + frame.Incorrect) if name == "ecc2" else frame
