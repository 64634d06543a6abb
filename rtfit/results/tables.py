"""The frames that every kind of fit has."""

from typing import Any

import numpy as np
import pandas as pd

from rtfit.core.data.batch import required
from rtfit.core.optimisation import status
from rtfit.core.runtime.arrays import Floats
from rtfit.results import notes
from rtfit.results.record import Record


def wide(record: Record, values: Floats) -> pd.DataFrame:
    return record.data.keys.table(dict(zip(record.names, values.T, strict=True)))


def covariances(record: Record) -> pd.DataFrame:
    names = record.names
    labels = {"param1": [name for name in names for _ in names], "param2": names * len(names)}
    return record.data.keys.long(labels, {"cov": record.estimates.covariance})


def correlations(record: Record) -> pd.DataFrame:
    first, second = np.triu_indices(len(record.names), k=1)
    se = record.estimates.se
    values = np.clip(record.estimates.covariance[:, first, second] / (se[:, first] * se[:, second]), -1, 1)
    labels = {"param1": [record.names[i] for i in first], "param2": [record.names[i] for i in second]}
    return record.data.keys.long(labels, {"corr": values})


def stats(record: Record, **extra: Any) -> pd.DataFrame:
    return record.data.keys.table(stats_columns(record, **extra))


def stats_columns(record: Record, **extra: Any) -> dict[str, Any]:
    estimates = record.estimates
    columns: dict[str, Any] = {
        "n": record.data.n,
        "n_dropped": record.data.dropped,
        **({} if (trimmed := record.data.batch.trimmed_counts) is None else {"n_trimmed": trimmed}),
        "loglik": estimates.loglik,
        **criteria(record),
        "iterations": estimates.iterations,
        "status": status.words(estimates.flags),
        "exit_code": status.exit_codes(estimates.flags),
    }
    columns |= extra
    if record.model.options.method != "cml":
        columns["resolution"] = estimates.resolution
    if record.is_posterior:
        columns["n_effective"] = np.rint(required(record.need_replicates("stats").effective))
    elif record.replicates is not None:
        columns["n_failed"] = record.replicates.lost
    return columns | {"note": notes.notes(record)}


def criteria(record: Record) -> dict[str, Floats]:
    misfit = -2 * record.estimates.loglik
    # A parameter costs the log of all the trials that it rests on.
    cost = np.log(record.sharers(record.data.n)) / record.sharers()
    return {"aic": misfit + 2 * record.free, "bic": misfit + cost.sum(axis=1)}


def trace(record: Record, group: int) -> pd.DataFrame:
    """Fit one group again, keeping every iteration of every attempt."""
    record.need_separate("trace")
    history: list[Floats] = []
    record.model.fit(record.data.batch.take(np.array([group])), history)
    attempts = [steps[~np.isnan(steps[:, -1])] for steps in history]
    rows = np.concatenate([np.empty((0, len(record.names) + 1)), *attempts])
    columns = {
        "attempt": np.repeat(np.arange(len(attempts)) + 1, [len(steps) for steps in attempts]),
        "iteration": np.array([step for steps in attempts for step in range(len(steps))], np.int64),
        **dict(zip([*record.names, "loglik"], rows.T, strict=True)),
    }
    return record.data.keys.table(columns, np.full(len(rows), group))
