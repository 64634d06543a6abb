"""Fits on a Dask DataFrame: shuffle by group, fit on the workers, and bring back only the results."""

import sys
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rtfit.api import storage
from rtfit.arguments import checks
from rtfit.arguments.messages import unknown
from rtfit.core.data.batch import Batch
from rtfit.core.optimisation.estimates import Estimates
from rtfit.frames.columns import NO_ROWS
from rtfit.frames.data import Data
from rtfit.frames.groups import Keys, group_names
from rtfit.results import notes
from rtfit.results.record import Record

#: Fits one pandas frame, given the keywords of the call. It also returns what checks of the whole frame need.
Local = Callable[[pd.DataFrame, dict[str, Any]], tuple[Record, Any]]


def is_dask(data: Any) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, module.DataFrame)


def needed(frame: Any, call: dict[str, Any], columns: Sequence[Any]) -> Any:
    """Refuse what cannot run on Dask, and return the group columns with the other `columns`."""
    for keyword in ("shared", "pool"):
        if call.get(keyword) not in (None, {}):
            raise ValueError(f"{keyword}= cannot be used on a Dask DataFrame: it ties groups together across workers.")
    groups = group_names(call["groups"])
    if not groups:
        raise ValueError("A Dask DataFrame needs groups=, because one group cannot be fitted on several workers.")
    names: list[Hashable] = list(dict.fromkeys([*groups, *(name for name in columns if name is not None)]))
    if frame.index.name in names and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    for name in names:
        if name not in frame.columns:
            raise unknown("column", name, frame.columns)
    return frame[names]


def on_workers(frame: Any, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """Return what `function` gives for each partition that has rows."""
    import dask

    tasks = [
        dask.delayed(_unless_empty)(part, function, dask.delayed(arguments, traverse=False))
        for part in frame.to_delayed()
    ]
    results = [result for result in dask.compute(*tasks) if result is not None]
    if not results:
        raise ValueError(NO_ROWS)
    return results


def fit(frame: Any, local: Local, call: dict[str, Any]) -> tuple[Record, list[Any]]:
    """Shuffle by group, and fit each partition. Dask supplies the parallelism, so each has one thread unless told."""
    shuffled = frame.shuffle(on=group_names(call["groups"]))
    remote = {**call, "n_jobs": call["n_jobs"] or 1, "progress": False}
    states, findings = zip(*on_workers(shuffled, _fit_part, local, remote), strict=True)
    whole = _joined([storage.restore(state) for state in states], shuffled.dtypes)
    return replace(whole, runner=checks.runner(call["n_jobs"], call["progress"])), list(findings)


def _joined(records: list[Record], dtypes: Any) -> Record:
    """Return the partitions' groups together, in the order of their keys."""
    keys = pd.concat([record.data.keys.frame for record in records], ignore_index=True)
    for name in keys:
        if isinstance(dtypes[name], pd.CategoricalDtype):  # Each worker may have known only its own categories.
            keys[name] = keys[name].astype("category")
    ordered, places = Keys(keys).regroup(list(keys.columns))
    if len(ordered) < len(keys):
        raise ValueError("A group was split between workers: its key has different dtypes in different partitions.")
    causes = pd.DataFrame([record.data.causes for record in records]).sum().astype(int).to_dict()
    batch, dropped = Batch.join([r.data.batch for r in records]), np.concatenate([r.data.dropped for r in records])
    data = Data(Keys(keys), batch, dropped, records[0].data.name, {str(cause): n for cause, n in causes.items()})
    whole = Record(records[0].model, data, Estimates.join([record.estimates for record in records]))
    return whole.take(np.argsort(places))


def _unless_empty(part: pd.DataFrame, function: Callable[..., Any], arguments: Any) -> Any:
    return function(part, *arguments) if len(part) else None


def _fit_part(part: pd.DataFrame, local: Local, call: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    record, findings = local(part, call)
    data = record.data
    if "n" not in data.batch.per_row:  # Counts at each level are few, and are kept. Trials stay behind.
        left = {name: values for name, values in data.batch.per_group.items() if name == "constants"}
        left |= {"n": data.n, "remote": np.ones(len(data.keys), bool)}
        left["extremes"] = notes.extremes(data.batch)
        data = replace(data, batch=Batch(np.empty(0), np.zeros(len(data.keys) + 1, np.int64), per_group=left))
    return storage.store(replace(record, data=data)), findings
