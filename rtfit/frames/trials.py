"""From the user's frame to flat arrays of response times."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rtfit.arguments import checks
from rtfit.arguments.messages import count, show
from rtfit.core.data.batch import Batch
from rtfit.core.data.observations import Trials
from rtfit.core.runtime.arrays import Bools, Floats
from rtfit.frames.columns import as_frame, booleans, column, counts, numbers, refuse
from rtfit.frames.data import Data
from rtfit.frames.groups import Keys, split

OUTSIDE = "outside truncate"


@dataclass(frozen=True)
class Selection:
    """Which trials count, and how."""

    keep_nonpositive: bool = False
    limits: tuple[float, float] = (-np.inf, np.inf)
    #: The columns that mark trials whose true RT is above the recorded one, and below it.
    censored: Hashable | None = None
    left_censored: Hashable | None = None


def read_trials(data: Any, groups: Any, rt: Any, selection: Selection = Selection(), threads: int = 1) -> Data[Trials]:
    frame, name = as_frame(data, rt)
    x = _read_rt(frame, name, groups)
    low, high = selection.limits
    keep = usable = (x > (-np.inf if selection.keep_nonpositive else 0)) & (x < np.inf)
    censor = _read_censoring(frame, name, usable, selection)
    if censor is not None:
        keep = usable & np.where(censor > 0, x < high, np.where(censor < 0, x > low, (x >= low) & (x <= high)))
    elif np.isfinite([low, high]).any():
        keep = usable & (x >= low) & (x <= high)
    keys, grouping = split(frame, groups, keep, threads)
    batch = Trials(grouping.gather(x), grouping.offsets)
    causes = {}
    if grouping.dropped.any():
        left = x[~usable]
        kinds = {"missing": np.isnan(left), "infinite": np.isinf(left), "zero or negative": np.isfinite(left)}
        causes = {cause: int(rows.sum()) for cause, rows in kinds.items()} | {OUTSIDE: int(usable.sum() - keep.sum())}
    if censor is not None and censor[keep].any():
        marks = grouping.gather(censor)
        deadlines = np.tile(_deadlines(batch.x, marks), (len(batch), 1))
        batch = replace(batch, censor=marks, deadlines=deadlines)
    return Data(keys, batch, grouping.dropped, name, causes)


def _read_censoring(frame: pd.DataFrame, rt: Hashable, usable: Bools, selection: Selection) -> Floats | None:
    if selection.censored is None and selection.left_censored is None:
        return None
    above, below = (
        np.zeros(len(frame), bool) if name is None else booleans(frame, name, usable)
        for name in (selection.censored, selection.left_censored)
    )
    refuse(column(frame, rt), above & below, "is marked as censored on both sides", "A trial can be one or the other.")
    remedy = "Fill in the limit that it passed, as in df.loc[df.timeout, 'rt'] = 2000."
    refuse(column(frame, rt), (above | below) & ~usable, "has no usable RT for a censored trial", remedy)
    return above.astype(float) - below


def _deadlines(x: Floats, censor: Floats) -> list[float]:
    """Return the limits that the whole experiment shares, which hold too for groups with no censored trial."""
    floor = x[censor < 0].max(initial=-np.inf)
    deadline = x[censor > 0].min(initial=np.inf)
    exact = x[censor == 0]
    return [floor if (exact >= floor).all() else -np.inf, deadline if (exact <= deadline).all() else np.inf]


def read_quantiles(data: Any, groups: Any, rt: Any, prob: Any, n: Any, limits: tuple[float, float]) -> Data[Trials]:
    """Read one row for each quantile. Nothing may be missing, because the other rows' meaning would change."""
    frame, name = as_frame(data, rt)
    x = _read_rt(frame, name, groups)
    refuse(column(frame, name), ~((x > 0) & (x < np.inf)), "is missing, infinite or not positive", "Drop such rows.")
    refuse(column(frame, name), (x <= limits[0]) | (x >= limits[1]), "is outside truncate", "Widen the range.")
    keys, grouping = split(frame, groups, np.ones(len(frame), bool))
    batch = Batch(grouping.gather(x), grouping.offsets)

    if prob is None:
        batch = batch.sorted()
        probabilities = (batch.ranks() + 1) / batch.repeat(batch.sizes + 1)
    elif pd.api.types.is_list_like(prob):
        listed = checks.probabilities("prob", prob)
        _refuse_group(keys, batch.sizes != len(listed), f"does not have {count(len(listed), 'row')}, one for each prob")
        probabilities = np.tile(listed, len(batch))
    else:
        values = numbers(frame, prob, "prob")
        refuse(column(frame, prob), ~((values > 0) & (values < 1)), "is not between 0 and 1", "Give proportions.")
        probabilities = grouping.gather(values)
        order = np.lexsort((probabilities, batch.group_indices()))
        batch = batch.reorder(order)
        probabilities = probabilities[order]
    later = batch.ranks() > 0
    repeats = np.diff(probabilities, prepend=0) <= 0
    falls = np.diff(batch.x, prepend=0) < 0
    doubled = batch.total(later & repeats) > 0
    _refuse_group(keys, doubled, "has two rows for one probability (is a group column left out?)")
    _refuse_group(keys, batch.total(later & falls) > 0, "has quantiles that fall as the probability rises")

    if checks.is_number(n):
        trials = np.full(len(batch), checks.whole("n", n))
    else:
        given = grouping.gather(counts(frame, n, "n").astype(float))
        trials = given[batch.offsets[:-1]].astype(np.int64)
        _refuse_group(keys, batch.total(given != batch.repeat(trials)) > 0, f"has more than one value of {show(n)}")
    return Data(keys, Trials(batch.x, batch.offsets, prob=probabilities, n_trials=trials), grouping.dropped, name)


def _read_rt(frame: pd.DataFrame, name: Hashable, groups: Any) -> Floats:
    x = numbers(frame, name, "rt")
    if any(isinstance(group, Hashable) and group == name for group in checks.as_list(groups)):
        raise ValueError(f"Column {show(name)} holds the RTs, so it cannot be in groups too.")
    return x


def _refuse_group(keys: Keys, wrong: Any, fault: str) -> None:
    if wrong.any():
        raise ValueError(f"The group with {keys.describe(int(wrong.argmax()))} {fault}.")
