"""The warning about trials that a fit never saw: on simulated studies, and on real data."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import rtfit
from rtfit.inference.missingness import doubts
from tests.helpers import fit, quietly, shared

GROUPS = ["subj", "cond"]
SLOW = {"by": "subj", "missing": "slow"}


def study(seed=0, people=40, counts=(80, 80), weibull=False):
    """Return trials of participants who differ, with each one's median + 3 MADs as ``limit``."""
    rng = np.random.default_rng(seed)
    subj, hard = np.divmod(np.repeat(np.arange(2 * people), np.tile(counts, people)), 2)
    scale = rng.lognormal(0, 0.3, people)[subj] * (1 + 0.3 * hard)
    own = 220 * scale * rng.weibull(2, len(subj)) if weibull else rng.normal(rng.exponential(100 * scale), 45)
    rts = (rng.normal(400, 50, people)[subj] + 90 * hard + own).round()
    frame = pd.DataFrame({"subj": subj, "cond": np.where(hard, "hard", "easy"), "rt": rts})
    median = frame.groupby("subj").rt.transform("median")
    return frame.assign(limit=median + 3 * 1.4826 * (frame.rt - median).abs().groupby(subj).transform("median"))


WHOLE = study()
BLANKED = WHOLE.assign(rt=WHOLE.rt.mask(WHOLE.rt > WHOLE.limit))


def said(frame, groups=GROUPS, factor="cond", over="subj", **keywords):
    return " ".join(doubts(fit(frame, groups, "gumbel", **keywords)._record, factor, over))


@pytest.mark.parametrize("over", ["subj", None])
def test_unequal_shares_of_missing_rts_are_named_with_the_remedy(over):
    easy, hard = BLANKED.rt.isna().groupby(BLANKED.cond).mean()
    message = said(BLANKED, over=over)
    assert f"{hard:.1%} with cond='hard', against {easy:.1%} with cond='easy'" in message
    assert f"trim={SLOW}" in message


@pytest.mark.parametrize("over", ["subj", None])
def test_a_ceiling_is_noticed_when_the_rows_are_gone(over):
    assert "same ceiling in the levels of 'cond'" in said(BLANKED.dropna(), over=over)


def test_a_cut_off_is_noticed_also_between_participants():
    cut = WHOLE.query("rt <= 900")
    assert f"end abruptly at {cut.rt.max():g}" in said(cut)
    assert "end abruptly" in said(cut[(cut.subj % 2 == 0) == (cut.cond == "hard")])


@pytest.mark.parametrize(
    ("frame", "keywords"),
    [
        (BLANKED, {"trim": SLOW}),
        (WHOLE, {"trim": {"by": "subj", "mad": 3}}),
        (WHOLE, {"truncate": (450, 900)}),
        (WHOLE, {"truncate": (450, None)}),
        (BLANKED, {"truncate": (None, "limit")}),
        (BLANKED.dropna(), {"truncate": (None, "limit")}),
        (WHOLE.assign(late=WHOLE.rt > 900, rt=WHOLE.rt.clip(upper=900)), {"censored": "late"}),
    ],
)
def test_nothing_is_said_of_trials_that_the_fit_allows_for(frame, keywords):
    assert said(frame, **keywords) == ""


def test_options_that_leave_the_harm_do_not_silence_it():
    assert "missing" in said(BLANKED, truncate=(100, 5000))
    assert "missing" in said(BLANKED, trim={"by": "subj", "sd": 3})
    assert "ceiling" in said(BLANKED.dropna(), truncate=(100, 5000))
    assert "ceiling" in said(BLANKED.dropna(), trim=SLOW)


def test_one_participants_lost_block_is_no_difference_between_levels():
    lost = (WHOLE.subj < 2) & (WHOLE.cond == "hard")
    assert said(WHOLE.assign(rt=WHOLE.rt.mask(lost))) == ""


def test_untrimmed_studies_rarely_get_it():
    designs = [(seed, (10, 30, 100)[seed % 3], (20 + seed % 7 * 10, 40), seed % 2) for seed in range(200)]
    assert sum(bool(said(study(*design))) for design in designs) <= 2


@pytest.mark.xfail(strict=True, reason="With 20 trials a cell, a participant's ceiling leaves too little trace.")
def test_a_ceiling_is_noticed_in_most_studies_of_small_cells():
    assert sum(bool(said(study(seed, 30, (20, 20)).query("rt <= limit"))) for seed in range(20)) > 10


def test_dask_pickles_and_psychometric_fits_have_their_shares_compared():
    with dask.config.set(scheduler="synchronous"):
        blanked, gone = (fit(dd.from_pandas(each, npartitions=3), GROUPS) for each in (BLANKED, BLANKED.dropna()))
    assert " ".join(doubts(pickle.loads(pickle.dumps(blanked))._record, "cond", "subj")) == said(BLANKED)
    assert doubts(gone._record, "cond", "subj") == []
    answers = WHOLE.assign(x=WHOLE.index % 5, yes=1.0 * (WHOLE.index % 5 > WHOLE.index % 4))
    for frame, wanted in ((answers, 0), (answers.assign(yes=answers.yes.mask(BLANKED.rt.isna())), 1)):
        curves = quietly(rtfit.fit_psychometric, frame, "x", "yes", groups=GROUPS)
        assert len(doubts(curves._record, "cond", "subj")) == wanted


def test_data_with_little_in_them_give_no_error():
    assert said(WHOLE.assign(rt=500)) == ""
    assert said(WHOLE.assign(rt=np.nan)) == ""
    assert said(WHOLE.groupby(GROUPS).head(3)) == ""
    assert said(BLANKED.query("cond == 'hard'")) == ""
    assert said(WHOLE, "cond", over=None) == ""
    assert doubts(fit(WHOLE.query("subj == 0"), GROUPS)._record, "cond", "subj") == []


def test_stroop_gets_it_with_its_missing_rows_and_without():
    frame = shared("data/rt/stroop.csv.gz")
    design = {"groups": ["pno", "condition", "congruency"], "factor": "congruency", "over": "pno"}
    assert "with congruency='incongruent', against" in said(frame, **design)
    assert "same ceiling" in said(frame.query("acc == 1"), **design)
    assert said(frame, **design, trim={"by": ["pno", "condition"], "missing": "slow"}) == ""


@pytest.mark.parametrize(
    ("file", "over", "factor"),
    [("fhch2010", "id", "stimulus"), ("cavanagh_theta", "subj_idx", "stim"), ("rouder2005_ld5", "sub", "stim")],
)
def test_the_other_real_data_do_not(file, over, factor):
    assert said(shared(f"data/rt/{file}.csv"), [over, factor], factor, over) == ""
