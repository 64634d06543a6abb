"""What tests, rankings and the command make of a posterior."""

import io

import numpy as np
import pandas as pd
import pytest

import rtfit
from rtfit.commands import main
from tests.helpers import fit, quietly, trials

GROUPS = ["subj", "cond"]
FRAME = trials(n=20, seed=2)


@pytest.mark.parametrize(
    "call",
    [
        lambda each: each.goodness_of_fit(20, seed=0),
        lambda each: each.compare_across("cond", "subj", seed=0),
        lambda each: rtfit.lr_test(fit(FRAME, GROUPS, fixed={"tau": 100}), each),
        lambda each: rtfit.rank_fits([each, fit(FRAME, GROUPS, "gumbel")]),
    ],
)
def test_tests_go_back_to_the_maximum(call):
    plain = fit(FRAME, GROUPS)
    pd.testing.assert_frame_equal(quietly(call, plain.posterior(seed=0)), quietly(call, plain))


def test_moments_are_medians():
    posterior = fit(FRAME, GROUPS).posterior(seed=0)
    means = posterior.samples.eval("mean = mu + tau").groupby(GROUPS)["mean"].median()
    np.testing.assert_allclose(posterior.moments["mean"], means)


def test_the_command(tmp_path, capsys):
    FRAME.to_csv(path := tmp_path / "trials.csv", index=False)
    words = ["fit", str(path), "--groups", *GROUPS, "--posterior", "500"]
    assert main(words) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = fit(FRAME, GROUPS).posterior(500, seed=0).tidy(params="tau")
    np.testing.assert_allclose(table.tau_ci_low, expected.ci_low)
    assert main([*words, "--bootstrap", "10"]) != 0
    assert "Choose one" in capsys.readouterr().err
