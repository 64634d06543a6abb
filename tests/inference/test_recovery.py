"""Simulation and recovery studies."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rtfit
from tests.helpers import TYPICAL, fit, oracle, trials


def test_simulate_follows_each_row():
    params = pd.DataFrame(
        {"cond": pd.Categorical(["b", "a"]), "shift": [0, 200], "scale": 90, "shape": [2, 5], "count": [3000, 5000]}
    )
    frame = rtfit.simulate(params, "count", "gamma", seed=0)
    assert frame.dtypes["cond"] == params.dtypes["cond"]
    assert frame.groupby("cond", observed=True).trial.max().to_dict() == {"a": 5000, "b": 3000}
    assert stats.kstest(frame.rt[3000:], oracle("gamma", 200, 90, 5).cdf).pvalue > 0.01
    assert set(rtfit.simulate(params, 50, "gamma", resolution=10).rt % 10) == {0}
    with pytest.raises(ValueError, match="no column 'mu'"):
        rtfit.simulate(params, 5)
    with pytest.raises(ValueError, match="limit is 4 GB"):
        rtfit.simulate(params, 10**9, "gamma")


def test_simulate_takes_a_fits_parameters():
    result = fit(trials("weibull").rename(columns={"cond": "shape"}), ["subj", "shape"], "weibull")
    assert list(rtfit.simulate(result.params, 2, "weibull")) == ["subj", "shape", "trial", "rt"]


def test_recovery_matches_theory():
    """With the shift fixed, the lognormal's estimates are a normal sample's mean and SD."""
    methods = {"plain": {"fixed": {"shift": 0}}}
    study = rtfit.recovery({"mu": 6, "sigma": 0.3}, 10, "lognormal", methods=methods, samples=40_000, seed=0).set_index(
        "param"
    )
    assert study.sd.mu == pytest.approx(0.3 / 10**0.5, rel=0.02)
    assert study.bias.sigma == pytest.approx(0.3 * (stats.chi(9).mean() / 10**0.5 - 1), rel=0.05)
    assert study.coverage.mu == pytest.approx(2 * stats.t(9).cdf(1.96 * 0.9**0.5) - 1, abs=0.005)
    assert study.rmse.sigma == pytest.approx(np.hypot(study.bias.sigma, study.sd.sigma), rel=1e-4)
    assert study.no_se.tolist() == [1, 0, 0]


def test_recovery_is_repeatable_streams_and_plots():
    truth = pd.DataFrame([TYPICAL["gumbel"]] * 2).assign(who=["_a", "$b$"])
    first, second = (
        rtfit.recovery(truth, [20, 500], "gumbel", methods=["cml", "mps"], seed=1, n_jobs=jobs) for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)
    figure = rtfit.plot_recovery(first, "rmse", where={"who": "_a"})
    np.testing.assert_allclose(
        figure.axes[0].lines[1].get_ydata(), first.query("who == '_a' and method == 'mps' and param == 'mu'").rmse
    )
    tracemalloc.start()
    rtfit.recovery(truth, 1000, "gumbel", samples=5000, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * 10_000 * 1000 * 8


TRUTH = {"mu": 400, "sigma": 45, "tau": 110}


def test_a_named_index_labels_the_trials():
    truth = pd.DataFrame(TRUTH | {"tau": [50, 200]}, index=pd.Index(["easy", "hard"], name="cond"))
    assert rtfit.simulate(truth, 2).cond.tolist() == ["easy", "easy", "hard", "hard"]
    assert list(rtfit.simulate(truth.assign(cond=truth.index), 2)) == ["cond", "trial", "rt"]


def test_doubtful_parameters_are_reported():
    with pytest.warns(rtfit.FitWarning, match="no column 'shift', so it is taken as 0, and 'Shift' as a label"):
        rtfit.simulate({"Shift": 250, "drift": 0.14, "threshold": 30}, 5, "wald")
    assert len(rtfit.simulate({"subj": 1, "drift": 0.14, "threshold": 30}, 5, "wald")) == 5
    for function in (rtfit.simulate, rtfit.recovery):
        with pytest.warns(rtfit.FitWarning, match="Is it in the parameters' unit"):
            function({"mu": 0.4, "sigma": 0.04, "tau": 0.1}, 10, resolution=1)
    with pytest.warns(rtfit.FitWarning, match=r"Up to 3[67]\.\d% of the simulated RTs are 0 or less"):  # 1 / e
        rtfit.recovery({"mu": [500, 0], "sigma": 1}, [50, 100], "gumbel", seed=0)


@pytest.mark.parametrize("methods", [{"method": "qmp", "per_bin": 4}, [{"method": "qmp"}], 3], ids=str)
def test_methods_in_the_wrong_form(methods):
    with pytest.raises(TypeError, match="a dict from labels to keywords"):
        rtfit.recovery(TRUTH, 40, methods=methods)


def test_a_count_that_overflows_is_refused():
    with pytest.raises(ValueError, match="Simulate in parts"):
        rtfit.simulate(TRUTH | {"tau": [50, 200]}, 2**62)


def test_each_set_has_a_page_though_it_has_no_label():
    study = rtfit.recovery(TRUTH | {"tau": [50, 200]}, [20, 80], samples=20, seed=1)
    for page, tau in ((1, 50), (2, 200)):
        panel = rtfit.plot_recovery(study, "rmse", page=page).axes[2]
        assert panel.get_title() == f"tau = {tau}"
        assert panel.lines[0].get_ydata().tolist() == study.query("param == 'tau' and true == @tau").rmse.tolist()
    with pytest.raises(ValueError, match="mix sets"):
        rtfit.plot_recovery(study.drop(index=2))


def test_plots_of_part_of_a_study():
    study = rtfit.recovery(TRUTH, [2, 20], methods=["cml", "qmp"], samples=20, seed=1)
    for rows in (study.query("method == 'cml' or param == 'tau'"), study.query("n == 2")):
        figure = rtfit.plot_recovery(rows)
        figure.canvas.draw()
        assert figure.axes[0].get_title() == "mu = 400"
    for arguments in ((study[:0],), (study, [])):
        with pytest.raises(ValueError, match="nothing to draw"):
            rtfit.plot_recovery(*arguments)
