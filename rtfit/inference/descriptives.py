"""Statistics of the trials themselves, by group or averaged over participants."""

from typing import Any

import numpy as np
import pandas as pd

from rtfit.core.data import bins
from rtfit.core.data.batch import Batch
from rtfit.core.data.observations import Trials
from rtfit.core.data.summary import summarise
from rtfit.core.runtime.arrays import Floats
from rtfit.frames.data import Data
from rtfit.frames.groups import Keys


def summary(data: Data[Trials], over: Any) -> pd.DataFrame:
    moments = summarise(data.batch)
    n = data.batch.sizes
    with np.errstate(all="ignore"):
        columns = {
            "mean": moments.mean,
            "sd": np.where(n > 1, moments.sd * np.sqrt(n / (n - 1)), np.nan),
            "skew": np.where((n > 2) & (moments.sd > 0), moments.skew * np.sqrt(n * (n - 1)) / (n - 2), np.nan),
            "min": np.where(n > 0, moments.minimum, np.nan),
            "median": bins.quantiles_at(data.batch, (0.5,))[:, 0],
            "max": np.where(n > 0, moments.maximum, np.nan),
        }
    if over is None:
        return data.keys.table({"n": n, "n_dropped": data.dropped, **columns})
    keys, means, _, _ = average(data.keys, np.column_stack(list(columns.values())), over)
    members = data.keys.regroup(keys.names)[1]
    counts = {"n_groups": n > 0, "n": n, "n_dropped": data.dropped}
    totals = {name: np.bincount(members, values).astype(np.int64) for name, values in counts.items()}
    return keys.table(totals | dict(zip(columns, means.T, strict=True)))


def vincentiles_of(trials: Batch, count: int) -> Floats:
    """Return the means of equal slices of the sorted trials. A trial on a border is shared in proportion."""
    x = np.append(trials.sorted().x, 0.0)
    n = trials.sizes[:, None]
    sums = np.concatenate([[0.0], np.cumsum(x)])
    whole, part = np.divmod(np.arange(count + 1) * n, count)
    rows = trials.offsets[:-1, None] + whole
    with np.errstate(invalid="ignore"):
        return (np.diff(sums[rows]) + np.diff(x[rows] * part / count)) * count / np.where(n > 0, n, np.nan)


def long_table(keys: Keys, labels: dict[str, Any], name: str, values: Floats, over: Any) -> pd.DataFrame:
    if over is None:
        return keys.long(labels, {name: values})
    keys, means, se, counts = average(keys, values, over)
    return keys.long(labels, {name: means, "se": se, "n_groups": counts})


def average(keys: Keys, values: Floats, over: Any) -> tuple[Keys, Floats, Floats, Any]:
    """Return the remaining keys, and the mean, standard error and count of `values` across the `over` columns."""
    kept, members = keys.regroup(keys.others(*keys.check(over)))
    grouped = pd.DataFrame(values).groupby(members)
    return kept, grouped.mean().to_numpy(), grouped.sem().to_numpy(), grouped.count().to_numpy()
