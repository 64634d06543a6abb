"""scipy's distribution classes as ``dist``."""

import pickle
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import scipy
from scipy import special, stats

import rtfit
from tests.helpers import fit

RTS = 250 + np.random.default_rng(0).lognormal(5.3, 0.45, 200)
own_classes = pytest.mark.skipif(scipy.__version__.startswith("1.15."), reason="scipy 1.15 makes no class of one's own")


class ShiftedLognormal:
    __make_distribution_version__ = "1.16.0"
    parameters: ClassVar = {"onset": (-np.inf, np.inf), "m": (-np.inf, np.inf), "s": (0, np.inf)}
    support = ("onset", np.inf)

    def pdf(self, x, onset, m, s):
        return np.exp(-(((np.log(x - onset) - m) / s) ** 2) / 2) / ((x - onset) * s * np.sqrt(2 * np.pi))


class Gamma:
    __make_distribution_version__ = "1.16.0"
    parameters: ClassVar = {"k": (0, np.inf), "rate": (0, np.inf)}
    support = (0, np.inf)

    def logpdf(self, x, k, rate):
        return k * np.log(rate) + (k - 1) * np.log(x) - rate * x - special.gammaln(k)

    def cdf(self, x, k, rate):
        return special.gammainc(k, rate * x)


class StandardGumbel:
    __make_distribution_version__ = "1.16.0"
    parameters = ()
    support = (-np.inf, np.inf)

    def logpdf(self, x):
        return -x - np.exp(-x)


def assert_survives_pickling(result):
    opened = pickle.loads(pickle.dumps(result))
    assert opened.dist == result.dist
    pd.testing.assert_frame_equal(opened.curves(points=3), result.curves(points=3))


def test_the_normal_keeps_its_parameters_names():
    result = rtfit.fit(RTS, dist=stats.Normal)
    assert result.params.iloc[0].to_dict() == pytest.approx({"mu": RTS.mean(), "sigma": RTS.std()}, rel=1e-5)
    assert_survives_pickling(result)


@pytest.mark.parametrize("older", ["fisk", "gamma", "gumbel_r", "norm"])
def test_a_class_made_from_an_older_distribution_is_fitted_as_that(older):
    result = fit(RTS, dist=stats.make_distribution(getattr(stats, older)))
    pd.testing.assert_frame_equal(result.params, fit(RTS, dist=getattr(stats, older)).params)
    assert_survives_pickling(result)


@pytest.mark.parametrize("name", [name for name in ("Logistic", "Uniform") if hasattr(stats, name)])
def test_scipys_other_classes(name):
    result = fit(RTS, dist=getattr(stats, name))
    pd.testing.assert_frame_equal(result.params, fit(RTS, dist=getattr(stats, name.lower())).params)


@own_classes
@pytest.mark.parametrize("unit", [1, 0.001])
@pytest.mark.parametrize("method", ["cml", "qmp"])
@pytest.mark.parametrize(
    ("source", "names", "same"),
    [
        (ShiftedLognormal, ["onset", "m", "s"], {"dist": "lognormal"}),
        (Gamma, ["k", "rate"], {"dist": "gamma", "fixed": {"shift": 0}}),
        (StandardGumbel, ["loc", "scale"], {"dist": "gumbel"}),
    ],
)
def test_a_class_of_ones_own_finds_the_peak_of_the_same_built_in_family(source, names, same, method, unit):
    result = rtfit.fit(RTS * unit, dist=stats.make_distribution(source()), method=method)
    expected = rtfit.fit(RTS * unit, method=method, **same)
    assert list(result.params) == names
    assert result.stats.loglik[0] == pytest.approx(expected.stats.loglik[0], abs=1e-4)
    pd.testing.assert_frame_equal(result.moments, expected.moments, rtol=1e-3)
    assert_survives_pickling(result)


@own_classes
def test_a_parameter_cannot_have_the_name_of_a_result():
    class Clashing(Gamma):
        parameters: ClassVar = {"sd": (0, np.inf)}

    with pytest.raises(ValueError, match="Results have a column 'sd' of their own"):
        rtfit.fit(RTS, dist=stats.make_distribution(Clashing()))


@own_classes
def test_a_class_twice_in_a_mixture_stays_one_family():
    made = stats.make_distribution(Gamma())
    opened = pickle.loads(pickle.dumps(rtfit.mixture(made, made)))
    swapped = opened._family.components.relabelled(np.array([[70, 0.1, 40, 0.1, 0.25]]))
    assert swapped.tolist() == [[40, 0.1, 70, 0.1, 0.75]]


@pytest.mark.parametrize(
    ("dist", "message"),
    [
        (stats.Normal(mu=500, sigma=50), "given parameters"),
        (2 * stats.Normal() + 1, "given parameters"),
        (stats.gamma(2), "given parameters"),
        (rtfit.distribution("gumbel", mu=400, sigma=50), "given parameters"),
        (stats.poisson, "discrete"),
        (getattr(stats, "Binomial", stats.binom), "discrete"),
        (type(stats.gamma), "Pass an instance"),
        (stats.multivariate_normal, "none of scipy's families for one variable"),
    ],
)
def test_what_is_refused_is_told_the_truth(dist, message):
    with pytest.raises(ValueError, match=message):
        rtfit.fit(RTS, dist=dist)
