"""Group columns of every dtype. Run as a module, this writes the stored example of the present format."""

import datetime
import decimal
import importlib.util
import pickle

import numpy as np
import pandas as pd

import rtfit
from rtfit.api.storage import FORMAT
from tests.helpers import ROOT, fit, quietly, trials

HAS_ARROW = importlib.util.find_spec("pyarrow") is not None
#: The second and third are the same time on the clock in Berlin, where summer time ended between them.
TIMES = pd.DatetimeIndex(["2024-01-05", "2024-10-27 00:30", "2024-10-27 01:30", None]).as_unit("ns")
ZONED = TIMES.tz_localize("UTC")


def objects(*labels):
    return pd.Series(np.fromiter(labels, object), dtype=object)


def columns():
    """Return four labels of each dtype, by the column's name."""
    found = {
        "text": pd.Series(["b", "é", "", None]),
        "object": objects("b", "a", "c", None),
        "string": pd.array(["b", "a", "c", None], "string"),
        "int8": np.array([3, 1, 2, -4], np.int8),
        "uint64": np.array([3, 1, 2, 2**64 - 1], np.uint64),
        "float32": np.array([0.1, np.inf, 2, np.nan], np.float32),
        "bool": [True, False, True, True],
        "Int64": pd.array([2**62 + 1, 1, 2, None], "Int64"),
        "UInt8": pd.array([3, 1, 2, None], "UInt8"),
        "Float32": pd.array([0.1, 1, 2, None], "Float32"),
        "boolean": pd.array([True, False, True, None], "boolean"),
        "ordered": pd.Categorical(["low", "high", "low", None], ["low", "unused", "high"], ordered=True),
        "cut": pd.cut([1, 5, 9, np.nan], [0, 2, 4, 6, 10]),
        "category of times": pd.Categorical(ZONED.tz_convert("Europe/Berlin")),
        "category of pairs": objects((1, "a"), (2, "b"), (1, "a"), None).astype("category"),
        "datetime": TIMES,
        "seconds": TIMES.as_unit("s"),
        "utc": ZONED,
        "berlin": ZONED.tz_convert("Europe/Berlin"),
        "offset": ZONED.as_unit("ms").tz_convert(datetime.timezone(datetime.timedelta(hours=-3.5))),
        "timedelta": TIMES - TIMES[0],
        "month": TIMES.to_period("M"),
        "quarter": TIMES.to_period("Q-MAR"),
        "interval": pd.arrays.IntervalArray.from_tuples([(0, 1), (1, 2.5), (3, 4), None], closed="left"),
        "interval of times": pd.arrays.IntervalArray.from_arrays(ZONED, ZONED + pd.Timedelta(days=1).as_unit("ns")),
        "sparse": pd.arrays.SparseArray([0, 0, 1, 2]),
        "mixed": objects(1, "1", 2.5, pd.NA),
        "python": objects(datetime.date(2024, 1, 5), decimal.Decimal("1.10"), b"x", (1, ("a", None))),
        "pandas": objects(ZONED.tz_convert("Europe/Berlin")[2], TIMES[1] - TIMES[0], pd.Period("2024-03"), pd.NaT),
        "numpy": objects(np.int16(3), np.str_("a"), pd.Interval(1, 2), frozenset([TIMES[0]])),
        "aware": objects(*ZONED.tz_convert("Asia/Tokyo")[:3].to_pydatetime(), None),
        7: [1, 2, 3, 4],
        ("a", 1): [1, 2, 3, 4],
        TIMES[0]: [1, 2, 3, 4],
    }
    if HAS_ARROW:
        import pyarrow as pa

        arrow = {
            "text": pa.array(["b", "a", "c", None]),
            "int": pa.array([2**62 + 1, 1, 2, None]),
            "float": pa.array([0.5, 1, 2, None], pa.float32()),
            "bool": pa.array([True, False, True, None]),
            "time": pa.array(ZONED.tz_convert("Europe/Berlin")),
            "date": pa.array([datetime.date(2024, 1, day) for day in (3, 1, 2)] + [None]),
            "decimal": pa.array([decimal.Decimal(text) for text in ("1.10", "2.25", "0.50")] + [None]),
        }
        found |= {f"arrow {name}": pd.arrays.ArrowExtensionArray(values) for name, values in arrow.items()}
        found["string in arrow"] = pd.array(["b", "a", "c", None], "string[pyarrow]")
    return {name: pd.Series(values) for name, values in found.items()}


def fit_by_all():
    """Return a fit of four groups, in the order of the labels above."""
    frame = trials(subjects=4, n=10)[["subj", "rt"]]
    labels = {name: column.take(frame.subj).reset_index(drop=True) for name, column in columns().items()}
    return fit(pd.DataFrame({"subj": frame.subj, **labels, "rt": frame.rt}), ["subj", *labels], "gumbel")


def examples():
    """Return bootstrapped fits, each with the table that it gives."""
    frame = trials(subjects=1, n=60).assign(x=lambda rows: rows.trial % 5, yes=lambda rows: rows.rt < 420 + 40 * rows.x)
    fits = [
        fit(frame, "cond", "wald", method="qmp", per_bin=4),
        fit(frame, "cond", rtfit.mixture("gumbel", "gumbel"), shared={"sigma_1": []}),
        quietly(frame.rt.fit_psychometric, "x", "yes", groups="cond"),
    ]
    fits = [quietly(each.bootstrap, 10, seed=0) for each in fits]
    return [(each, each.tidy()[["estimate", "se", "ci_low", "ci_high"]].to_numpy().tolist()) for each in fits]


if __name__ == "__main__":
    with open(ROOT / "tests" / "api" / "stored" / f"format{FORMAT}.pickle", "xb") as file:
        pickle.dump({"examples": examples(), "by_all": fit_by_all()}, file, protocol=5)
