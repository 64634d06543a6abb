"""Trial tables as they come, and the errors for those that cannot work."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtfit
from tests.helpers import METHODS, fit, quietly, trials

GROUPS = ["subj", "cond"]
FRAME = trials()


@pytest.mark.parametrize(
    "dtype", ["int64", "uint16", "float32", "Int64", "Float64", "int64[pyarrow]", "double[pyarrow]", str, "string",
              "string[pyarrow]", object, "category"]
)  # fmt: skip
def test_rt_dtypes(dtype):
    converted = FRAME.assign(rt=FRAME.rt.astype(int).astype(dtype))
    pd.testing.assert_frame_equal(converted.rt.fit(GROUPS).params, FRAME.rt.fit(GROUPS).params)


@pytest.mark.parametrize("dtype", ["timedelta64[ns]", "timedelta64[ms]", "duration[us][pyarrow]", object])
def test_durations_are_seconds(dtype):
    durations = pd.to_timedelta(FRAME.rt.mask(FRAME.trial == 0), unit="ms").astype(dtype)
    expected = fit(FRAME[FRAME.trial > 0], GROUPS).params.tau / 1000
    np.testing.assert_allclose(fit(FRAME.assign(rt=durations), GROUPS).params.tau, expected)


@pytest.mark.parametrize("dtype", [float, "Float64", "double[pyarrow]", object, "string"])
def test_unusable_rts_are_counted_in_one_warning(dtype):
    rts = pd.Series([None, np.inf, 0, -1, *FRAME.rt[4:]]).astype(dtype)
    with pytest.warns(rtfit.FitWarning, match="4 of 480 .*1 missing, 1 infinite, 2 zero or negative") as caught:
        result = FRAME.assign(rt=rts).rt.fit(GROUPS)
    assert [warning.filename for warning in caught] == [__file__]
    assert result.stats.n_dropped.tolist() == [4, 0, 0, 0, 0, 0]
    pd.testing.assert_frame_equal(result.params, FRAME[4:].rt.fit(GROUPS).params)


def test_keeping_nonpositive_rts():
    moved = FRAME.assign(rt=FRAME.rt - 450)
    np.testing.assert_allclose(moved.rt.fit(keep_nonpositive=True).params, FRAME.rt.fit().params - [450, 0, 0])
    freed = moved.rt.fit(dist="wald", keep_nonpositive=True, bounds={"shift": (None, None)})
    np.testing.assert_allclose(freed.params, FRAME.rt.fit(dist="wald").params - [450, 0, 0])
    for dist in ("wald", "exwald"):
        with pytest.raises(ValueError, match="reaches below 0"):
            moved.rt.fit(dist=dist, keep_nonpositive=True)


KEYS = [
    pd.Series([3, -2, 10**12]),
    pd.Series([120, -120, 5], dtype="int8"),
    pd.Series([2.5, np.nan, 1.0]),
    pd.Series([True, False, True]),
    pd.Series(["b", None, "a"]),
    pd.Series([2, "1", 1], dtype=object),
    pd.Series([1, None, 0], dtype="Int8"),
    pd.Series(["z", None, "y"], dtype="string[pyarrow]"),
    pd.Series(pd.Categorical(["low", None, "high"], ["low", "unused", "high"], ordered=True)),
    pd.Series(pd.to_datetime(["2020-02-01", None, "2020-01-01"], utc=True)),
]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    kinds=st.lists(st.sampled_from(range(len(KEYS))), min_size=1, max_size=3),
    seed=st.integers(0, 999),
    blocks=st.booleans(),
)
def test_groups_are_those_of_groupby(kinds, seed, blocks):
    rng = np.random.default_rng(seed)
    picks = {
        f"k{i}": rng.integers(3, size=12).repeat(40) if blocks else rng.integers(3, size=480) for i in range(len(kinds))
    }
    frame = pd.DataFrame(
        {name: KEYS[kind].take(picks[name]).reset_index(drop=True) for name, kind in zip(picks, kinds, strict=True)}
    )
    frame = frame.assign(rt=FRAME.rt).set_axis(rng.integers(5, size=480))
    before = frame.copy()
    result = fit(frame, list(picks), "lognormal", fixed={"shift": 0})
    expected = (
        frame.assign(log=np.log(frame.rt)).groupby(list(picks), dropna=False, observed=True).log.agg(["size", "mean"])
    )
    assert result.stats.n.tolist() == expected["size"].tolist()
    np.testing.assert_allclose(result.params.mu, expected["mean"])
    assert result.params.dtypes[list(picks)].equals(frame.dtypes[list(picks)])
    assert isinstance(result.params.index, pd.RangeIndex)
    pd.testing.assert_frame_equal(frame, before)


def test_keys_that_cannot_be_sorted():
    labels = FRAME.subj.map({0: "a", 1: datetime.date(2020, 1, 1), 2: (1, 2)})
    assert FRAME.assign(subj=labels).rt.fit("subj").stats.n.tolist() == [160] * 3


def test_other_shapes_of_input():
    expected = FRAME.rt.fit(GROUPS).params
    pd.testing.assert_frame_equal(FRAME.set_index("subj").rt.fit(GROUPS).params, expected)
    pd.testing.assert_frame_equal(rtfit.fit(FRAME.set_index(GROUPS)["rt"], tuple(GROUPS)).params, expected)
    assert list(FRAME.rt.fit("cond").params) == ["cond", "mu", "sigma", "tau"]
    for data in (FRAME.rt, FRAME.rt.to_numpy(), list(FRAME.rt)):
        pd.testing.assert_frame_equal(rtfit.fit(data).params, FRAME.rt.fit().params)


@pytest.mark.parametrize("name", ["RT", "response_time", "Latency", "key_resp.rt", "rt_ms"])
def test_customary_column_names(name):
    assert FRAME.rename(columns={"rt": name}).assign(log_rt=0).rt.fit().stats.n[0] == 480


@pytest.mark.parametrize(
    ("spelling", "name"),
    [("ex-Gaussian", "exgauss"), ("Ex_Gauss", "exgauss"), ("shifted Wald", "wald"), ("log-normal", "lognormal"),
     ("inverse Gaussian", "wald"), ("ex-Wald", "exwald")],
)  # fmt: skip
def test_customary_spellings(spelling, name):
    assert fit(FRAME, dist=spelling, method="QMP").dist == name


def test_our_names_give_way():
    result = FRAME.rename(columns={"subj": "n", "cond": "shape"}).rt.fit(["n", "shape"], "weibull")
    assert list(result.params) == ["n", "shape", "shift", "scale", "shape_"]
    assert result.stats.n_.tolist() == [80] * 6
    assert result.stats.n.tolist() == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dist", ["exgauss", "weibull", "exwald"])
def test_bad_groups_do_not_stop_the_others(dist, method):
    bad = {-2: [np.nan] * 5, -1: [500], 3: [500] * 30, 4: [400, 500, 700], 5: [0, -1]}
    frame = pd.concat([FRAME, *(pd.DataFrame({"subj": key, "rt": rts}) for key, rts in bad.items())])
    with pytest.warns(rtfit.FitWarning, match="5 too_few") as caught:
        result = frame.rt.fit("subj", dist, method=method)
    assert len(caught) == 1
    few = result.stats.subj.isin(list(bad))
    assert (result.stats.status[few] == "too_few").all()
    assert result.params[few].drop(columns="subj").isna().all(axis=None)
    np.testing.assert_array_equal(result.params[~few], fit(FRAME, "subj", dist, method=method).params)
    for table in (result.quantiles(), result.curves(), quietly(result.tidy), result.corr, result.moments):
        assert {0, 1, 2} <= set(table.subj)
    assert fit([np.nan, 0], dist=dist, method=method).stats.status[0] == "too_few"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"groups": ["subj", "cnd"]}, "no column 'cnd'. Did you mean 'cond'"),
        ({"groups": ["subj", "subj"]}, "twice"),
        ({"groups": "rt"}, "holds the RTs"),
        ({"rt": "RT"}, "Did you mean 'rt'"),
        ({"rt": "cond"}, r"'cond' holds text in 480 rows \(first: row 0, 'easy'\)"),
        ({"dist": "weibul"}, "Did you mean 'weibull'"),
        ({"method": "qmp4"}, "per_bin=4"),
        ({"method": "mpss"}, "Did you mean 'mps'"),
        ({"quantiles": 5}, "belong to method='qmp'"),
        ({"method": "qmp", "quantiles": [0.5, 0.3]}, "rising order"),
        ({"method": "qmp", "quantiles": [10, 50]}, "below 1"),
        ({"method": "qmp", "quantiles": 0.5}, "whole number"),
        ({"method": "qmp", "resolution": 0}, "resolution must be"),
        ({"start": {"sigam": 1}}, "Did you mean 'sigma'"),
        ({"start": {"sigma": -1}}, r"start\['sigma'\] must be a finite number above 0, not -1"),
        ({"start": {"mu": np.nan}}, "finite"),
        ({"start": {"tau": 5}, "bounds": {"tau": (10, 20)}}, "outside its bounds"),
        ({"start": {"tau": 5}, "fixed": {"tau": 5}}, "both fixed and start"),
        ({"bounds": {"tau": (5, 1)}}, "no room"),
        ({"bounds": {"tau": 5}}, r"\(low, high\)"),
        ({"dist": "wald", "start": {"shift": 5000}}, "below a group's fastest RT"),
        ({"dist": "wald", "fixed": {"shift": 5000}}, "below a group's fastest RT"),
        ({"resolution": 1000}, "in the unit of"),
        ({"contaminant": (0.1, 3)}, "covers no trial"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"max_iterations": 2.5}, "whole number"),
    ],
)
def test_errors_name_the_cause(keywords, message):
    with pytest.raises(ValueError, match=message):
        FRAME.rt.fit(**keywords)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME[:0], "empty"),
        (
            FRAME.assign(rt=FRAME.rt.astype(object).mask(FRAME.index == 17, "timeout")),
            "1 row .first: row 17, 'timeout'",
        ),
        (FRAME.assign(rt=FRAME.rt > 500), "bool"),
        (FRAME.rename(columns={"rt": "a.rt", "trial": "b.rt"}), "'b.rt', 'a.rt'. Choose one with rt="),
        (FRAME.drop(columns="rt"), "'subj', 'cond', 'trial'"),
        (FRAME.rename(columns={"trial": "rt"}), "2 columns are called 'rt'"),
    ],
)
def test_errors_in_the_frame(frame, message):
    with pytest.raises(ValueError, match=message):
        frame.rt.fit()


def test_trimmed_data_with_no_missing_rt_are_warned_of():
    with pytest.warns(rtfit.FitWarning, match="trim= found no missing RT"):
        trials().rt.fit("subj", trim={"by": "subj", "missing": "slow"})
