"""Trimming on Dask. A unit's trials may lie in any partition and any group, so its limits are found beforehand."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from rtfit.core.data.batch import required
from rtfit.core.runtime.arrays import Floats
from rtfit.frames.columns import numbers
from rtfit.frames.selection import Selection, select, trim_limits

_LOW, _HIGH = "rtfit: low limit of trimming", "rtfit: high limit of trimming"


def with_limits(frame: Any, rt: Hashable, selection: Selection) -> Any:
    """Bring each unit's rows together, and give them their limits as two more columns. Nothing is computed yet."""
    by = list(required(selection.options.trim).by)
    units = frame.shuffle(on=by) if by else frame.repartition(npartitions=1)
    layout = frame._meta.assign(**{_LOW: 0.0, _HIGH: 0.0})
    marked = units.map_partitions(_with_limits, rt, selection, meta=layout)
    return marked if by else marked.repartition(npartitions=frame.npartitions)


def limits_in(part: pd.DataFrame) -> Floats:
    """Return the limits that `with_limits` gave to the rows of a partition, as rows low and high."""
    return np.array([part[_LOW], part[_HIGH]], float)


def _with_limits(part: pd.DataFrame, rt: Hashable, selection: Selection) -> pd.DataFrame:
    low, high = np.empty((2, 0))
    if len(part):
        low, high = trim_limits(part, rt, select(part, rt, numbers(part, rt, "rt"), selection), selection.options)
    return part.assign(**{_LOW: low, _HIGH: high})
