"""Ranking fits of the same data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rtfit.arguments.messages import count, warn
from rtfit.core.runtime.arrays import Floats
from rtfit.inference import model_weights
from rtfit.inference.comparable import check_comparable
from rtfit.inference.units import units_of
from rtfit.results import tables
from rtfit.results.record import Record


def rank(records: Mapping[Any, Record], by: Any) -> pd.DataFrame:
    first, *others = records.values()
    for other in others:
        check_comparable(first, other)
    keys, members = units_of(list(records.values()), by)
    usable = np.all([record.estimates.fitted for record in records.values()], axis=0)
    counted = np.bincount(members, usable).astype(int)

    def total(values: list[Any]) -> Floats:
        sums = np.column_stack([np.bincount(members, np.where(usable, column, 0)) for column in values])
        return np.where(counted[:, None] > 0, sums, np.nan)

    flagged = [np.bincount(members, record.estimates.flagged) for record in records.values()]
    criteria = [tables.criteria(record) for record in records.values()]
    columns: dict[str, Any] = {
        "n_groups": np.repeat(counted, len(records)),
        "n_flagged": np.column_stack(flagged).astype(int),
        "n_params": total([record.free for record in records.values()]),
        "loglik": total([record.estimates.loglik for record in records.values()]),
    }
    for name in ("aic", "bic"):
        scores = total([each[name] for each in criteria])
        delta = scores - scores.min(axis=1, keepdims=True)
        weights = np.exp(-delta / 2) / np.exp(-delta / 2).sum(axis=1, keepdims=True)
        ranks = np.where(np.isnan(delta), np.nan, 1 + (delta[:, None, :] < delta[:, :, None]).sum(axis=2))
        columns |= {name: scores, f"{name}_delta": delta, f"{name}_weight": weights, f"{name}_rank": ranks}
    columns |= model_weights.weigh(list(records.values()), usable, members)._asdict()
    if not usable.all():
        warn([f"Left out {count(int((~usable).sum()), 'group')} for which some fit has no estimates."])
    return keys.long({"model": list(records)}, columns)
