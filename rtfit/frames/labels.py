"""From the group columns to one integer for each row. At rtfit's speed this can cost as much as the fits."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rtfit.arguments.messages import show
from rtfit.core.data import repeats
from rtfit.core.data.grouping import Labels
from rtfit.core.runtime.arrays import Ints
from rtfit.core.runtime.runner import at_once, slabs

#: pandas alone is quick enough for fewer rows than this, and nothing has to be compiled.
_MANY_ROWS = 2**16

#: Numbers a slab of a column's rows into an array, in the manner of `repeats`.
Numbering = Callable[[slice, Ints], Ints | None]


def label_rows(columns: Sequence[pd.Series], rows: int, threads: int = 1) -> Labels:
    """Return an integer for each row that sorts as its keys do."""
    labels = Labels.of(np.zeros(0 if columns else rows, np.int64), 1)
    for series in columns:
        labels = labels.extended(*_codes(series, threads))
        if labels.possible > max(rows // 8, 1024):  # Too sparse to count by label.
            codes, distinct = pd.factorize(labels.values(), sort=True)
            labels = Labels.of(codes, len(distinct))
    return labels


def _codes(series: pd.Series, threads: int) -> tuple[Ints, int]:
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
    return (len(series) >= _MANY_ROWS and _by_repeats(series, slabs(len(series), threads))) or _factorize(series)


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


def _by_repeats(series: pd.Series, parts: list[slice]) -> tuple[Ints, int] | None:
    """Let pandas see only the rows that repeat no earlier one. It still decides what is equal, missing or first."""
    numbering = _numbering(series)
    codes = np.empty(len(series), np.int64)
    if numbering is None:
        return None
    found = at_once(lambda slab: numbering(slab, codes[slab]), parts)
    firsts = [slab.start + rows for slab, rows in zip(parts, found, strict=True) if rows is not None]
    if len(firsts) < len(parts):
        return None
    exact, levels = _factorize(series.take(np.concatenate(firsts)))
    tables = np.split(exact.astype(np.int64), np.cumsum([len(rows) for rows in firsts])[:-1])
    at_once(lambda slab: tables[parts.index(slab)].take(codes[slab], out=codes[slab], mode="clip"), parts)
    return codes, levels


def _numbering(series: pd.Series) -> Numbering | None:
    dtype = series.dtype
    if isinstance(dtype, pd.StringDtype) and dtype.storage != "python":
        return _of_arrow(series.array.__arrow_array__())  # type: ignore[attr-defined]
    if not isinstance(dtype, np.dtype | pd.StringDtype):
        return None
    values = np.asarray(series.array)
    if values.itemsize != 8:
        return None
    if values.dtype == object:  # The bytes are addresses, and equal labels are usually one object.
        return lambda slab, out: repeats.of_words(np.frombuffer(values[slab].tobytes(), np.uint64), out)
    return lambda slab, out: repeats.of_words(values[slab].view(np.uint64), out)


def _of_arrow(column: Any) -> Numbering | None:
    if column.null_count or str(column.type) != "large_string" or sys.byteorder != "little":
        return None
    whole = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    _, offsets, data = whole.buffers()
    ends = np.frombuffer(offsets, np.int64, len(whole) + 1, 8 * whole.offset)
    text = np.frombuffer(data or b"", np.uint8)
    return lambda slab, out: repeats.of_texts(text, ends[slab.start : slab.stop + 1], out)
