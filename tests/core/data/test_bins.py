"""Quantiles, ties and the timer step."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtfit
from rtfit.core.data.batch import Batch, offsets_of
from rtfit.core.data.ties import infer_resolution, spread_ties
from tests.helpers import fit, oracle, shared, trials

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def batch(*groups):
    return Batch(np.concatenate(groups).astype(float), offsets_of(np.array([len(group) for group in groups])))


def test_the_manuals_examples():
    spread = spread_ties(batch([499, 500, 500, 500]), np.array([1.0]))
    assert spread.x.tolist() == [499, 499.75, 500, 500.25]
    assert fit([1, 2, 3, 4], dist="gumbel", method="qmp", quantiles=3).quantiles().observed.tolist() == [1.5, 2.5, 3.5]


@quick
@given(st.lists(st.lists(st.floats(-1e6, 1e6), max_size=40), min_size=1, max_size=8))
def test_sorting_within_groups(groups):
    assert batch(*groups).sorted().x.tolist() == [value for group in groups for value in sorted(group)]


@quick
@given(
    seed=st.integers(0, 10**6),
    step=st.sampled_from([1, 0.001, 10, 0.004, 1000 / 60, 1 / 1024]),
    n=st.integers(20, 300),
    single=st.booleans(),
)
def test_the_timer_step_is_found(seed, step, n, single):
    ticks = np.round(np.random.default_rng(seed).gamma(4, 60, n)) + 300
    x = np.sort(ticks * step + 0.3 * step)
    assert infer_resolution(batch(x.astype(np.float32) if single else x))[0] == pytest.approx(step, rel=2e-4)


def test_the_step_of_real_data_with_float_noise():
    frame = shared("data/rt/cavanagh_theta.csv")
    stats = fit(frame, ["subj_idx", "stim"], method="qmp").stats
    ticks = (frame.rt * 1000).round().astype(int).groupby([frame.subj_idx, frame.stim])
    assert stats.resolution.tolist() == [np.gcd.reduce(cell - cell.min()) / 1000 for _, cell in ticks]


@pytest.mark.parametrize(
    ("keywords", "probabilities"),
    [
        ({}, np.arange(1, 160) / 160),
        ({"per_bin": 4}, np.arange(1, 40) / 40),
        ({"quantiles": 9}, np.arange(1, 10) / 10),
        ({"quantiles": [0.1, 0.3, 0.5, 0.7, 0.9]}, [0.1, 0.3, 0.5, 0.7, 0.9]),
        ({"quantiles": [0, 0.05, 0.33, 0.6, 0.97, 1]}, [0.05, 0.33, 0.6, 0.97]),
    ],
)
def test_cut_points_and_precomputed_quantiles(keywords, probabilities):
    x = rtfit.distribution("exgauss", mu=400, sigma=45, tau=110).rvs(160, seed=1)
    result = rtfit.fit(x, method="qmp", **keywords)
    quantiles = np.quantile(x, probabilities, method="hazen")
    np.testing.assert_allclose(result.quantiles().observed, quantiles)
    model = oracle("exgauss", *result.params.iloc[0])
    np.testing.assert_allclose(result.quantiles().expected, model.ppf(probabilities), rtol=1e-8)
    shares = 160 * np.diff([0, *probabilities, 1]) * np.log(np.diff([0, *model.cdf(quantiles), 1]))
    assert result.stats.loglik[0] == pytest.approx(shares.sum())

    given = rtfit.fit_quantiles(quantiles, prob=probabilities, n=160)
    np.testing.assert_allclose([given.params, given.se], [result.params, result.se], rtol=1e-3)
    assert given.stats.n[0] == 160
    assert given.quantiles().loglik.sum() == pytest.approx(shares.sum())


def test_precomputed_quantiles_in_a_frame():
    result = fit(trials(), ["subj", "cond"], method="qmp", quantiles=7)
    table = result.quantiles().assign(count=80).sample(frac=1, random_state=0)
    for prob in ("prob", None):
        given = fit_table(table, prob=prob, n="count")
        np.testing.assert_allclose(given.stats.loglik, result.stats.loglik, rtol=1e-9)
    with pytest.raises(ValueError, match="subj=0 has two rows for one probability"):
        table.rt.fit_quantiles("subj", rt="observed", prob="prob", n=80)
    with pytest.raises(ValueError, match="fall as the probability rises"):
        fit_table(table.assign(prob=1 - table.prob), prob="prob", n=80)
    with pytest.raises(ValueError, match="more than one value of 'count'"):
        fit_table(table.assign(count=range(1, len(table) + 1)), n="count")


def fit_table(table, **keywords):
    return table.rt.fit_quantiles(["subj", "cond"], rt="observed", **keywords)


@pytest.mark.parametrize(
    "keywords", [{"quantiles": 12}, {"quantiles": [0.01, 0.5, 0.9]}, {"per_bin": 4}, {"quantiles": 2}]
)
def test_too_few_trials_for_the_quantiles(keywords):
    stats = fit(np.arange(400, 412), method="qmp", **keywords).stats
    assert stats.loc[0, ["status", "exit_code"]].tolist() == ["too_few", 256]


@pytest.mark.parametrize("method", ["qmp", "mps", "interval"])
def test_a_coarse_timer_does_not_bias_the_fit(method):
    x = (trials(subjects=1, n=20_000).rt / 25).round() * 25
    result = rtfit.fit(x, method=method)
    assert result.stats.resolution[0] == 25
    assert result.params.iloc[0].tolist() == pytest.approx([400, 45, 110], rel=0.04)


@pytest.mark.parametrize("method", ["qmp", "mps"])
def test_a_resolution_wider_than_the_gaps(method):
    x = trials(subjects=1, n=400).rt
    wide = rtfit.fit(x, method=method, resolution=4)
    np.testing.assert_allclose(wide.params, rtfit.fit(x, method=method).params, rtol=0.01)


def test_frames_stored_in_whole_milliseconds_are_noticed():
    frame = trials(n=150)
    frame["rt"] = (np.round(frame.rt * 0.06) / 0.06).round()
    for call in (lambda: frame.rt.fit("subj", method="qmp"), lambda: frame.rt.fit("subj").goodness_of_fit(5)):
        with pytest.warns(rtfit.FitWarning, match="bunch about every 1[67]"):
            call()
    frame.rt.fit("subj", method="qmp", resolution=1000 / 60)
