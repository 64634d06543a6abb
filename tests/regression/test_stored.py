"""A regression that was pickled in format 2 still opens. Run this file as a module to write a new format's example."""

import pickle

import numpy as np
import pandas as pd

from tests.helpers import ROOT
from tests.regression.designs import LOG_RT, crossed, regress

STORED = ROOT / "tests" / "api" / "stored" / "regression2.pickle"


def example():
    frame = crossed(people=6, items=8).set_index("item")
    return regress(frame, {"mu": "cond + center(length) + (1 | subj)"}, trim={"by": "subj", "sd": 2}, **LOG_RT)


def test_the_stored_regression_is_whole():
    opened, fresh = pickle.loads(STORED.read_bytes()), example()
    np.testing.assert_allclose(
        opened.coef[["estimate", "se", "df"]], fresh.coef[["estimate", "se", "df"]], rtol=0.01, atol=1e-4
    )
    np.testing.assert_allclose(opened.anova().F, fresh.anova().F, rtol=0.01)
    pd.testing.assert_series_equal(opened.residuals(), fresh.residuals(), atol=0.01)


if __name__ == "__main__":
    STORED.write_bytes(pickle.dumps(example()))
