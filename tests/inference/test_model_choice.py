"""Choosing a model from many small groups."""

import numpy as np
import pandas as pd
import pytest

import rtfit
from tests.helpers import TYPICAL, fit, quietly, studies, trials

CELLS = ["study", "subj"]
RIVALS = ["exgauss", "gumbel", "lognormal", "wald", "weibull"]


def test_a_true_shared_sigma_is_rejected_at_the_right_rate():
    truth = pd.DataFrame({"study": np.arange(1500) // 30, "subj": np.arange(1500) % 30, **TYPICAL["exgauss"]})
    frame = rtfit.simulate(truth, 30, resolution=1, seed=0)
    fits = [fit(frame, CELLS, shared=shared, progress=False) for shared in ({"sigma": ["study"]}, None)]
    table = quietly(rtfit.lr_test, *fits, n=20)
    assert (table.p < 0.05).mean() <= 0.1
    assert (table.p_chi2 < 0.05).mean() > 0.5
    one = [fit(frame.query("study == 0"), CELLS, shared=shared) for shared in ({"sigma": []}, None)]
    default = rtfit.lr_test(*one, by=[])
    assert default.p[0] > 3 * default.p_chi2[0]


def test_the_error_of_simulating_from_estimates_does_not_add_up():
    ids = np.arange(5 * 600)
    truth = pd.DataFrame({"study": ids // 600, "subj": ids % 600 // 2, "cond": ids % 2, **TYPICAL["exgauss"]})
    frame = rtfit.simulate(truth, 25, resolution=1, seed=0)
    fits = [fit(frame, [*CELLS, "cond"], shared=shared, progress=False) for shared in ({"sigma": CELLS}, None)]
    assert 0.25 < quietly(rtfit.lr_test, *fits, by="study", n=10).p.mean() < 0.75


def test_p_falls_on_past_the_simulations():
    frame = trials(subjects=1, n=500)
    table = rtfit.lr_test(fit(frame, fixed={"tau": 70}), fit(frame))
    assert table.p[0] < 1e-10
    assert np.log(table.p[0]) == pytest.approx(np.log(table.p_chi2[0]), rel=0.2)


def weights(dist, n, number):
    frame = studies(dist, [n], number, people=60)
    table = rtfit.rank_fits([fit(frame, CELLS, rival) for rival in RIVALS], by="study")
    np.testing.assert_allclose(table.groupby("study").weight.sum(), 1)
    return table


def test_the_weight_is_not_confidently_wrong_where_aic_is():
    table = weights("wald", 40, 40)
    assert len(table.query("model != 'wald' and aic_weight > 0.99")) > 15
    assert len(table.query("model != 'wald' and weight > 0.99")) <= 2
    assert len(table.query("model == 'wald' and weight < 0.01")) <= 2


@pytest.mark.parametrize("dist", ["exgauss", "wald", "weibull"])
def test_the_weight_of_the_true_family_grows_with_the_trials(dist):
    few, many = (weights(dist, n, 8).query("model == @dist").weight.mean() for n in (20, 300))
    assert few + 0.2 < many
    assert many > 0.5


ONE_SHIFT = pytest.mark.xfail(
    strict=True, reason="In one group, the error leaves out that the fastest RT sets a shift."
)


@pytest.mark.parametrize(
    ("people", "rival"), [(1, "gumbel"), (20, "weibull"), pytest.param(1, "weibull", marks=ONE_SHIFT)]
)
def test_the_standard_error_of_a_difference_is_its_spread_over_studies(people, rival):
    frame = rtfit.simulate(
        pd.DataFrame({"subj": range(150 * people), **TYPICAL["exgauss"]}), 6000 // people // 4, seed=0
    )
    frame["study"] = frame.subj // people
    table = rtfit.rank_fits([fit(frame, CELLS, dist) for dist in ("exgauss", rival)], by="study")
    worse = table.query("model == @rival")
    assert worse.delta_se.mean() == pytest.approx(worse.delta.std(), rel=0.2)


def test_the_weight_does_not_depend_on_the_method_or_the_unit():
    frame = trials(subjects=5, n=40)
    found = [
        rtfit.rank_fits([fit(data, ["subj", "cond"], dist, **keywords) for dist in RIVALS[:3]], by=[]).weight
        for data, keywords in [(frame, {}), (frame, {"method": "mps"}), (frame.eval("rt = rt / 1000"), {})]
    ]
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=0.01)
