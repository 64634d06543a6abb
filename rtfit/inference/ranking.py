"""Ranking fits of the same data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rtfit.arguments.messages import count, warn
from rtfit.core.runtime.arrays import Bools, Floats, Ints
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
    listed = list(records.values())
    criteria = [tables.criteria(record) for record in listed]
    columns = summed(
        members,
        usable,
        [record.estimates.flagged for record in listed],
        [record.free for record in listed],
        [record.estimates.loglik for record in listed],
        {name: [each[name] for each in criteria] for name in ("aic", "bic")},
    )
    return keys.long({"model": list(records)}, columns | model_weights.weigh(listed, usable, members)._asdict())


def summed(
    members: Ints, usable: Bools, flagged: list[Any], free: list[Any], loglik: list[Any], criteria: dict[str, list[Any]]
) -> dict[str, Any]:
    """Sum each model's (G,) values over the `usable` groups of each set, and rank the models by each criterion."""
    counted = np.bincount(members, usable).astype(int)

    def total(values: list[Any]) -> Floats:
        sums = np.column_stack([np.bincount(members, np.where(usable, column, 0)) for column in values])
        return np.where(counted[:, None] > 0, sums, np.nan)

    columns: dict[str, Any] = {
        "n_groups": np.repeat(counted, len(free)),
        "n_flagged": np.column_stack([np.bincount(members, each) for each in flagged]).astype(int),
        "n_params": total(free),
        "loglik": total(loglik),
    }
    for name, values in criteria.items():
        scores = total(values)
        delta = scores - scores.min(axis=1, keepdims=True)
        weights = np.exp(-delta / 2) / np.exp(-delta / 2).sum(axis=1, keepdims=True)
        ranks = np.where(np.isnan(delta), np.nan, 1 + (delta[:, None, :] < delta[:, :, None]).sum(axis=2))
        columns |= {name: scores, f"{name}_delta": delta, f"{name}_weight": weights, f"{name}_rank": ranks}
    if not usable.all():
        warn([f"Left out {count(int((~usable).sum()), 'group')} for which some fit has no estimates."])
    return columns
