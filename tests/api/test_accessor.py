"""The column ``rt`` keeps working through ``df.rt``."""

import copy
import gc
import json
import pickle
import subprocess
import sys
import weakref

import numpy as np
import pandas as pd
import pytest

import rtfit
from rtfit.api import verbs
from tests.helpers import ROOT, fit, quietly, trials


def test_reading():
    frame = trials()
    assert isinstance(frame.rt, pd.Series)
    assert frame.rt.name == "rt"
    pd.testing.assert_frame_equal(frame[frame.rt > 500], frame[frame["rt"] > 500])
    pd.testing.assert_series_equal(np.log(frame.rt), np.log(frame["rt"]))
    pd.testing.assert_series_equal(frame.rt.groupby(frame.cond).mean(), frame.groupby("cond").rt.mean())
    assert repr(frame.rt) == repr(frame["rt"])
    for derived in (frame.rt + 1, frame.rt[:3], copy.deepcopy(frame.rt), pickle.loads(pickle.dumps(frame.rt))):
        assert type(derived) is pd.Series
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(frame.rt)), frame["rt"])
    assert b"rtfit" not in pickle.dumps(frame.rt)


def test_assigning():
    frame = trials()
    before = frame["rt"].copy()
    frame.rt = frame.rt / 1000
    pd.testing.assert_series_equal(frame["rt"], before / 1000)
    frame.rt *= 2
    pd.testing.assert_series_equal(frame["rt"], before / 1000 * 2)
    assert frame.rt.fit().params.mu[0] < 1


def test_aligning():
    frame = trials()
    shuffled = frame.sample(frac=1, random_state=0)
    assert frame.assign(other=shuffled.rt).eval("rt == other").all()
    assert (frame.rt - shuffled.rt == 0).all()


def test_several_columns_under_the_name():
    table = trials().groupby("cond").agg({"rt": ["mean", "std"]})
    assert table.rt["mean"].equals(table["rt"]["mean"])
    assert type(pickle.loads(pickle.dumps(table.rt))) is pd.DataFrame


def test_a_missing_column_is_not_mistaken_for_values():
    frame = trials().rename(columns={"rt": "RT"})
    for misuse in (lambda: frame.rt.mean(), lambda: frame.rt > 200, lambda: frame.rt == 0):
        with pytest.raises(AttributeError, match="no column 'rt'"):
            misuse()


def test_no_verb_hides_a_method():
    assert "fit" in verbs.NAMES
    assert not {*verbs.NAMES} & {*dir(pd.Series), *dir(pd.DataFrame)}


def test_only_the_column_itself_has_the_verbs():
    frame = trials()
    assert {*verbs.NAMES} <= {*dir(frame.rt)}
    for other in (frame.trial, frame.rt + 1, frame.rt.copy(), copy.copy(frame.rt), frame.rt[:5]):
        assert not hasattr(other, "fit")
        assert "fit" not in dir(other)


def test_importing_rtfit_changes_no_ordinary_expression():
    def outcomes(first=""):
        script = ROOT / "tests" / "api" / "ordinary_pandas.py"
        code = f"{first}import runpy; runpy.run_path({str(script)!r}, run_name='__main__')"
        return json.loads(
            subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, cwd=ROOT).stdout
        )

    without = outcomes()
    assert sum("raised" not in outcome for outcome in without.values()) > 0.9 * len(without)
    assert outcomes("import rtfit; ") == without


#: What pandas itself has to say about editing in place.
in_place = pytest.mark.filterwarnings("ignore:(?s).*copy of a", "ignore:The inplace keyword")
EDITS = [
    "rts[rts > 600] = np.nan",
    "rts.loc[rts > 600] = np.nan",
    "rts.iloc[:50] = 444.0",
    "rts /= 1000",
    "rts.mask(rts > 600, inplace=True)",
    "rts.where(rts < 600, inplace=True)",
    "rts.clip(upper=600, inplace=True)",
    "rts.replace(rts.max(), 500.0, inplace=True)",
    "rts.update(pd.Series({3: 2000.0}))",
]


@in_place
@pytest.mark.filterwarnings("ignore::rtfit.FitWarning")
@pytest.mark.parametrize("edit", EDITS)
def test_the_verbs_see_edits_of_the_column(edit):
    def edited():
        names = {"rts": trials().rt, "np": np, "pd": pd}
        exec(edit, names)
        return names.pop("rts")

    expected = trials().assign(rt=edited().to_numpy())
    assert not expected.equals(trials())
    pd.testing.assert_frame_equal(edited().fit("cond").params, fit(expected, "cond").params)
    pd.testing.assert_frame_equal(edited().summary("cond"), rtfit.summary(expected, "cond"))


def test_the_verbs_follow_the_column_in_hand_and_leave_the_frame_alone():
    frame = trials().set_axis([0, 1] * 240)
    rts = frame.rt
    summary = rts.summary
    frame["rt"] = frame["rt"] / 1000
    frame["half"] = frame.trial // 40
    rts *= 2
    assert summary("half")["max"].max() == 2 * trials().rt.max()
    assert frame.rt.summary()["max"][0] == trials().rt.max() / 1000


@in_place
@pytest.mark.parametrize(
    "change",
    [
        "rts.drop([0, 1], inplace=True)",
        "rts.index = rts.index[::-1]",
        "rts[999] = 500.0",
        "frame.sort_values('rt', inplace=True, ignore_index=True)",
        "frame.query('rt < 600', inplace=True)",
    ],
)
def test_rows_that_no_longer_match_are_refused(change):
    frame = trials()
    rts = frame.rt
    exec(change, {"frame": frame, "rts": rts})
    with pytest.raises(ValueError, match="no longer match.*on df.rt again"):
        rts.fit("cond")
    assert quietly(frame.rt.summary).n[0] == len(frame["rt"])


@in_place
def test_verbs_of_several_columns():
    table = trials(subjects=9).groupby(["subj", "cond"]).agg({"rt": ["mean", "std"]})
    columns = table.rt
    assert columns.summary(rt=("rt", "std"))["max"][0] == table["rt", "std"].max()
    columns.drop(columns="mean", inplace=True)
    with pytest.raises(ValueError, match="no longer match"):
        columns.summary(rt=("rt", "std"))


def test_a_frame_is_freed_without_the_garbage_collector():
    gc.disable()
    try:
        frame = trials()
        rts = frame.rt
        rts.summary("cond")
        references = [weakref.ref(frame), weakref.ref(rts)]
        del frame, rts
        assert [reference() for reference in references] == [None, None]
    finally:
        gc.enable()


def test_a_verb_can_be_sent_to_another_process():
    for frame in (trials(), trials().rename(columns={"rt": "RT"})):
        assert pickle.loads(pickle.dumps(frame.rt.summary))("cond").equals(rtfit.summary(frame, "cond"))


def test_scikit_learn_does_not_take_the_column_for_a_model():
    probe = "hasattr(column, 'fit')"
    assert not eval(probe, {"__name__": "sklearn.utils.validation", "column": trials().rt})
    assert eval(probe, {"__name__": "__main__", "column": trials().rt})
