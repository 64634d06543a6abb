"""From the group columns to one integer for each row. At rtfit's speed this can cost as much as the fits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rtfit.arguments.messages import show
from rtfit.core.data.grouping import Labels
from rtfit.core.runtime.arrays import Ints


def label_rows(columns: Sequence[pd.Series], rows: int) -> Labels:
    """Return an integer for each row that sorts as its keys do."""
    labels = Labels.of(np.zeros(0 if columns else rows, np.int64), 1)
    for series in columns:
        labels = labels.extended(*_codes(series))
        if labels.possible > max(rows // 8, 1024):  # Too sparse to count by label.
            codes, distinct = pd.factorize(labels.values(), sort=True)
            labels = Labels.of(codes, len(distinct))
    return labels


def _codes(series: pd.Series) -> tuple[Ints, int]:
    """Return one column's labels, with missing values last, and a bound on them."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _missing_last(series.cat.codes.to_numpy(), len(series.dtype.categories))
    if isinstance(series.dtype, np.dtype) and series.dtype.kind == "b":
        return series.to_numpy().astype(np.int8), 2
    if isinstance(series.dtype, np.dtype) and series.dtype.kind == "i":
        values = series.to_numpy()
        # One pass bounds small whole numbers from 0 up, which is what most keys are.
        low, high = 0, int(values.view(f"u{values.itemsize}").max())
        if high >= min(len(values) // 64, np.iinfo(values.dtype).max) or not values.dtype.isnative:
            low, high = int(values.min()), int(values.max())
        if high - low < len(values):
            return (values if low == 0 else np.subtract(values, low, dtype=np.int64)), high - low + 1
    return _factorize(series)


def _factorize(series: pd.Series) -> tuple[Ints, int]:
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        raise ValueError(f"Column {show(series.name)} cannot label groups ({error}). Convert it to text.") from None
    try:
        ranks = pd.factorize(distinct, sort=True)[0]
    except TypeError:  # Values that cannot be compared, such as dates among text.
        ranks = pd.factorize(pd.Index([f"{type(value).__name__} {value!r}" for value in distinct]), sort=True)[0]
    return _missing_last(codes if (np.diff(ranks) > 0).all() else np.append(ranks, -1)[codes], len(distinct))


def _missing_last(codes: Ints, levels: int) -> tuple[Ints, int]:
    return np.where(codes < 0, np.int64(levels), codes) if codes.min() < 0 else codes, levels + 1
