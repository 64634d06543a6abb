import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rtfit.core.data import subsamples
from rtfit.core.data.batch import offsets_of
from rtfit.core.data.observations import Counts, Trials


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 30), st.integers(0, 30)), min_size=1, max_size=4), st.integers(1, 9))
def test_no_trial_is_drawn_twice_in_a_subsample_nor_more_often_than_another(groups, copies):
    sizes, extra = np.array(groups).T
    x = np.arange((sizes + extra).sum(), dtype=float)
    trials = Trials(x, offsets_of(sizes + extra), censor=x % 2)
    drawn = subsamples.of_trials(trials, sizes, copies, np.random.default_rng(0))
    np.testing.assert_array_equal(drawn.censor, drawn.x % 2)
    assert [len(set(drawn.group(each).x)) for each in range(len(drawn))] == sizes.repeat(copies).tolist()
    uses = np.bincount(drawn.x.astype(int), minlength=len(x))
    assert (trials.reduce(np.maximum, uses) - trials.reduce(np.minimum, uses) <= 1).all()
    np.testing.assert_array_equal(trials.total(uses), sizes * copies)


def test_every_subset_is_equally_likely_also_when_the_pack_runs_out():
    trials = Trials(np.tile(2.0 ** np.arange(5), 3000), np.arange(3001) * 5)
    drawn = subsamples.of_trials(trials, np.full(3000, 3), 2, np.random.default_rng(0))
    seen = np.unique(drawn.total(drawn.x)[1::2], return_counts=True)[1]
    assert len(seen) == 10
    assert stats.chisquare(seen).pvalue > 0.01


def test_each_level_keeps_its_share_and_its_proportion():
    n, k = np.array([40.0, 10, 1, 29]), np.array([10.0, 5, 1, 29])
    counts = Counts(np.arange(4.0), np.array([0, 4]), n_yes=k, n_at_level=n, direction=np.ones(1))
    drawn = subsamples.of_counts(counts, np.array([20]), 4000, np.random.default_rng(0))
    assert set(drawn.trial_counts) == {20}
    assert (np.abs(drawn.n_at_level - n[drawn.x.astype(int)] / 4) < 1).all()
    assert np.bincount(drawn.x.astype(int), drawn.n_yes) / 4000 == pytest.approx(k / 4, abs=0.06)
