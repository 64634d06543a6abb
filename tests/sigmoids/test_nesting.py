"""A psychometric model never fits worse than one that is nested in it, or than a point on a grid."""

import functools

import numpy as np
import pytest
from scipy import stats

from rtfit.sigmoids import SIGMOIDS
from tests.sigmoids.curves import SHAPES, fit, real, study, table

#: The log-likelihood within which one model fits as well as another.
AS_WELL = 1e-3
RATES = {
    "none": {},
    "fixed lapse": {"lapse": 0.02},
    "free lapse": {"lapse": "free"},
    "free guess": {"guess": "free"},
    "choice": {"guess": 0.25, "lapse": 0.02},
    "choice, free lapse": {"guess": 0.25, "lapse": "free"},
    "tied and fixed": {"guess": "lapse", "lapse": 0.05},
    "tied": {"guess": "lapse"},
    "both free": {"guess": "free", "lapse": "free"},
}
NESTED_IN = {
    "free lapse": ["none", "fixed lapse"],
    "free guess": ["none"],
    "choice, free lapse": ["choice"],
    "tied": ["none", "tied and fixed"],
    "both free": [name for name in RATES if name != "both free"],
}
#: The columns of the levels, the responses, the trials and the groups.
REAL = {
    "ecc2": ("Contr", "Correct", "n", ["task", "Size"]),
    "hsp": ("Q", "k", "N", ["Obs", "Run"]),
    "paper_2ifc": ("Q", "k", "n", []),
    "paper_lapse": ("Q", "k", "n", []),
    "paper_roundoff": ("x", "k", "n", []),
    "qpdat": ("phase", "resp", None, ["participant", "cond", "interval"]),
    "vernier": ("Phaseshift", "NumUpward", "N", ["WaveForm", "TempFreq", "Direction"]),
}
#: The numbers of levels, and of trials at each.
SIMULATED = {"4 x 10": (4, 10), "7 x 5": (7, 5), "20 x 1": (20, 1)}


@functools.cache
def data(name):
    """Return the columns x, k, n, the group g, and the set of groups that may share a parameter."""
    if name in SIMULATED:
        levels, n = SIMULATED[name]
        rng, x = np.random.default_rng(levels), np.linspace(1, 9, levels)
        centre, width, guess, lapse = rng.uniform([2, 0.5, 0, 0], [8, 3, 0.25, 0.1], (32, 4)).T[:, :, None]
        frame = study(rng.binomial(n, guess + (1 - guess - lapse) * stats.norm.cdf(x, centre, width)), n, x)
        return frame.assign(set=frame.g // 4)
    frame = real(name)
    x, k, n, groups = REAL[name]
    levels = frame[x] if frame[x].min() > 0 else frame[x] - frame[x].min() + np.ptp(frame[x]) / 8  # For the Weibull.
    group = frame.groupby(groups).ngroup() if groups else 0
    frame = frame.assign(x=levels, k=frame[k], n=frame[n] if n else 1, g=group, set=0)
    return frame.groupby(["set", "g", "x"], as_index=False)[["k", "n"]].sum()


def fitted(frame, fun, direction="rising", **keywords):
    return fit(frame, "x", "k", "n", ["set", "g"], fun, direction=direction, **keywords)


def totals(result):
    return result.stats.groupby("set").loglik.sum(min_count=1)


@pytest.mark.parametrize("fun", SIGMOIDS)
@pytest.mark.parametrize("name", [*SIMULATED, *REAL])
@pytest.mark.parametrize("direction", ["rising", "falling"])
def test_freeing_a_rate_never_fits_worse(fun, name, direction):
    frame = data(name) if direction == "rising" else data(name).eval("k = n - k")
    logliks = {rates: fitted(frame, fun, direction, **keywords).stats.loglik for rates, keywords in RATES.items()}
    for larger, nested in NESTED_IN.items():
        for smaller in nested:
            assert (logliks[larger] > logliks[smaller] - AS_WELL).all(), (larger, smaller)


@pytest.mark.parametrize("fun", SIGMOIDS)
@pytest.mark.parametrize(
    ("name", "rates"),
    [*((name, "both free") for name in ("7 x 5", *REAL)), *((name, "free lapse") for name in ("4 x 10", "20 x 1"))],
)
def test_free_fits_as_well_as_shared_and_shared_as_fixed(fun, name, rates):
    frame, keywords = data(name), RATES[rates]
    free = fitted(frame, fun, **keywords)
    plain = fitted(frame, fun)
    values = {each: plain.params[each].median() for each in SIGMOIDS[fun].names} | {"lapse": 0.03}
    for parameter, value in values.items():
        fixed = fitted(frame, fun, fixed={parameter: value}, **keywords)
        shared = fitted(frame, fun, shared={parameter: ["set"]}, **keywords)
        assert (free.stats.loglik > fixed.stats.loglik - AS_WELL).all(), parameter
        assert (totals(free) > totals(shared) - AS_WELL).all(), parameter
        assert (totals(shared) > totals(fixed) - AS_WELL).all(), parameter


@pytest.mark.parametrize(
    ("fun", "k", "n", "guess", "lapse"),
    [
        ("normal", [2, 4, 3, 5, 4, 5, 5], 5, 0.5, 0.02),
        ("normal", [53, 54, 45, 49, 62, 94, 90], 100, 0.5, 0.02),
        ("weibull", [55, 49, 78, 96, 93, 93, 96], 100, 0.5, 0.02),
        ("log_weibull", [1] * 6 + [0] + [1] * 4 + [0] + [1] * 18, 1, 0.5, 0.02),
        ("logistic", [0] * 5 + [1, 0] + [1] * 7 + [0] + [1] * 15, 1, 0, "free"),
        ("normal", [0] * 7 + [1, 0, 1, 0, 0, 0, 0, 0, 1, 0, 1, 0, 1, 1, 0, 1, 0, 0, 1, 0, 0, 1, 1], 1, "free", "free"),
    ],
)
def test_smooth_peaks_between_a_step_and_a_shallow_curve(fun, k, n, guess, lapse):
    x = np.linspace(1, 9, len(k))
    result = table(k, n, x, fun=fun, guess=guess, lapse=lapse)
    first = np.geomspace(0.1, 10, 120) if fun == "weibull" else np.r_[np.linspace(1, 9, 100), -np.geomspace(1, 999, 20)]
    rates = [np.linspace(0, 0.48, 7) if rate == "free" else [rate] for rate in (guess, lapse)]
    position, width, low, high = (each.ravel() for each in np.meshgrid(first, np.geomspace(0.2, 999, 50), *rates))
    with np.errstate(all="ignore"):
        p = low + (1 - low - high) * SHAPES[fun](x[:, None], position, width)
    assert result.stats.loglik[0] > stats.binom.logpmf(np.c_[k], n, p).sum(axis=0).max() - 1e-6


@pytest.mark.xfail(strict=True, reason="A flat Weibull needs a scale beyond the largest floating-point number.")
def test_a_weibull_that_is_forced_the_wrong_way_reaches_the_flat_line():
    k = [90, 60, 20, 10]
    result = table(k, 100, fun="weibull", direction="rising")
    assert result.stats.loglik[0] > stats.binom.logpmf(k, 100, 0.45).sum() - AS_WELL


@pytest.mark.xfail(strict=True, reason="The scan of a shared value misses a narrow peak between its grid points.")
def test_a_shared_rate_with_two_peaks_close_together():
    k = [[2, 4, 4, 5, 5, 5, 3], [0, 2, 4, 5, 5, 5, 5], [0, 0, 0, 0, 5, 4, 5], [0, 0, 1, 4, 4, 5, 5]]
    frame = study(k, 5, np.linspace(1, 9, 7)).assign(set=0)
    shared = fitted(frame, "normal", guess="lapse", shared={"lapse": []})
    fixed = fitted(frame, "normal", guess="lapse", lapse=0.03)
    assert totals(shared)[0] > totals(fixed)[0] - AS_WELL
