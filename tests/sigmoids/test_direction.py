"""A curve falls only on good evidence, from its own responses or from the study's."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rtfit
from rtfit.core.data.direction import trend
from rtfit.core.data.observations import Counts
from rtfit.sigmoids import SIGMOIDS
from tests.sigmoids.curves import fit, real, study, table

X = np.arange(1.0, 7)
FALLING = stats.norm.sf(X, 3.5, 2.5)


def directions(frame, **keywords):
    return fit(frame, "x", "k", "n", "g", **keywords).stats.direction


def falling_study(guess=0.0):
    """Return 40 simulated groups that all fall. Five have 40 trials a level, and the others 3."""
    n = np.where(np.arange(40) < 5, 40, 3)[:, None]
    return study(np.random.default_rng(0).binomial(n, guess + (1 - guess) * FALLING, (40, 6)), n, X)


def test_the_trend_is_the_z_of_the_mann_whitney_test():
    rng = np.random.default_rng(0)
    x = np.sort(rng.integers(0, 6, (20, 8)), axis=1)  # Levels repeat.
    n = rng.integers(1, 9, x.shape)
    k = rng.binomial(n, 0.6)
    rows = x.ravel().astype(float), np.arange(21) * 8
    found = trend(Counts(*rows, n_yes=k.ravel(), n_at_level=n.ravel(), direction=np.ones(20)))
    for z, levels, yes, no in zip(found, x, k, n - k, strict=True):
        samples = np.repeat(levels, yes), np.repeat(levels, no)
        test = stats.mannwhitneyu(*samples, alternative="greater", method="asymptotic", use_continuity=False)
        assert stats.norm.sf(z) == pytest.approx(test.pvalue)


@pytest.mark.parametrize("fun", SIGMOIDS)
def test_an_observer_at_ceiling_is_not_turned_round(fun):
    result = table([10, 10, 10, 9, 10, 9], 10, np.linspace(0, 1, 6), fun=fun, guess=1 / 26)
    assert result.stats.direction[0] == "rising"


@pytest.mark.parametrize("x", [np.linspace(0, 1, 6), np.geomspace(1, 1000, 6)])
@pytest.mark.parametrize("guess", [1 / 26, 0.5, 0])
def test_400_observers_at_ceiling(x, guess):
    k = np.random.default_rng(0).binomial(10, 0.97, (400, 6))
    assert (directions(study(k, 10, x), guess=guess) == "rising").all()


@pytest.mark.parametrize("guess", [0, 0.5])
def test_weak_groups_follow_a_study_that_falls(guess):
    frame = falling_study(guess)
    result = fit(frame, "x", "k", "n", "g", guess=guess)
    pd.testing.assert_frame_equal(result.stats, fit(frame, "x", "k", "n", "g", guess=guess, direction="falling").stats)
    assert (directions(frame.query("g >= 5"), guess=guess) == "falling").all()


def test_forced_choice_needs_more_evidence_to_fall():
    moderate = [18, 17, 15, 14, 13, 12]  # The one-sided p is 0.005.
    assert table(moderate).stats.direction[0] == "falling"
    assert table(moderate, guess=0.5).stats.direction[0] == "rising"
    assert table([20, 19, 17, 14, 11, 10], guess=0.5).stats.direction[0] == "falling"


@pytest.mark.parametrize("guess", [0, 0.25])
def test_one_participant_who_swapped_the_keys_turns_nobody_else(guess):
    k = np.random.default_rng(1).binomial(100, 0.97, (12, 6))
    k[0] = [100, 95, 80, 40, 28, 25]
    assert directions(study(k, 100, X), guess=guess).tolist() == ["falling"] + ["rising"] * 11


def test_a_study_with_both_directions():
    clear, weak = np.array([1, 3, 8, 13, 17, 19]), np.array([7, 9, 9, 11, 11, 13])
    frame = study([clear, clear[::-1], weak, weak[::-1]], 20, X)
    with pytest.warns(rtfit.FitWarning, match="in 2 groups the responses do not show clearly"):
        result = frame.rt.fit_psychometric("x", "k", "n", "g")
    assert result.stats.direction.tolist() == ["rising", "falling"] * 2
    frame.query("g < 2").rt.fit_psychometric("x", "k", "n", "g")  # With no doubt there is no warning.


def test_responses_with_the_motion_in_the_vernier_data_go_both_ways():
    frame = real("vernier")
    frame["along"] = frame.NumUpward.where(frame.Direction == "Upward", frame.NumDownward)
    groups = ["WaveForm", "TempFreq", "Direction"]
    along, upward = (fit(frame, "Phaseshift", k, "N", groups) for k in ("along", "NumUpward"))
    assert (upward.stats.direction == "rising").all()
    assert along.stats.direction.tolist() == ["falling", "rising"] * 4
    np.testing.assert_allclose(along.stats.loglik, upward.stats.loglik, atol=1e-6)


@pytest.mark.parametrize("partitions", [1, 3, 40])
@pytest.mark.parametrize("rising_groups", [0, 3])
def test_dask_gives_the_directions_of_pandas(partitions, rising_groups):
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    frame = falling_study()
    frame["k"] = frame.k.where(frame.g >= rising_groups, frame.n - frame.k)
    with dask.config.set(scheduler="synchronous"):
        found = fit(dd.from_pandas(frame, npartitions=partitions), "x", "k", "n", "g", lapse="free")
    expected = fit(frame, "x", "k", "n", "g", lapse="free")
    for name in ("stats", "params", "thresholds"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), check_exact=True)
