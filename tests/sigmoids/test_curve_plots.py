"""What the plots of psychometric functions do with staircases, and with thresholds beyond the levels."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from tests.sigmoids.curves import fit, study, table

LEVELS = np.arange(1.0, 7)
NEAR_AND_FAR = [[1, 3, 9, 15, 19, 20], [0, 2, 6, 13, 18, 20], [2, 3, 2, 4, 3, 5]]


def dots(figure):
    return np.concatenate([each.get_offsets() for each in figure.axes[0].collections])


@pytest.mark.parametrize("log", [False, True])
def test_single_trials_are_binned(log):
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(1, 9, 60))
    yes = rng.random(60) < special.ndtr((x - 5) / 2)
    figure = fit(pd.DataFrame({"x": x, "yes": yes}), "x", "yes", log=log).plot_curves()
    centres = np.exp(np.log(x).reshape(5, 12).mean(axis=1)) if log else x.reshape(5, 12).mean(axis=1)
    np.testing.assert_allclose(dots(figure), np.column_stack([centres, yes.reshape(5, 12).mean(axis=1)]))
    assert "binned" in figure.get_supxlabel()


def test_trials_at_0_stay_out_of_the_bins_of_a_log_axis():
    frame = pd.DataFrame({"x": np.arange(40.0), "yes": np.arange(40) % 7 < np.arange(40) / 5})
    figure = fit(frame, "x", "yes", log=True, guess=0.1).plot_curves()
    assert [len(each.get_offsets()) for each in figure.axes[0].collections] == [4, 1]


def test_levels_with_enough_trials_are_not_binned():
    figure = table(np.arange(21)).plot_curves()
    assert len(dots(figure)) == 21
    assert "binned" not in figure.get_supxlabel()


def test_a_threshold_beyond_the_panel_is_an_arrow_at_its_edge():
    panel = table(NEAR_AND_FAR[2]).plot_curves().axes[0]
    _, arrow = panel.lines
    assert arrow.get_marker() == ">"
    assert arrow.get_xydata().tolist() == [[panel.get_xlim()[1], 0.5]]
    assert panel.get_xlim()[1] < 6.5


def test_an_extrapolated_threshold_leaves_the_axis_to_the_others():
    rows = [*NEAR_AND_FAR, [0, 1, 1, 2, 4, 6], [14, 17, 18, 20, 19, 20]]
    every, near = (fit(study(k, 20, LEVELS), "x", "k", "n", "g").plot_thresholds().axes[0] for k in (rows, rows[:2]))
    assert every.get_ylim() == pytest.approx(near.get_ylim())
    assert sorted(line.get_marker() for line in every.lines) == ["^", "^", "v"]
