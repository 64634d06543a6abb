"""A regression's residuals, and data simulated from it."""

import itertools

import numpy as np
import pandas as pd

from rtfit.core.data.batch import required
from rtfit.core.data.observations import Observations
from rtfit.core.regression import trialwise
from rtfit.core.runtime.arrays import Floats
from rtfit.results.regression_record import RegressionRecord


def residuals(record: RegressionRecord) -> pd.Series:
    frame = record.need_trials("residuals")
    values = np.full(len(frame), np.nan)
    for group in record.fitted:
        data = record.data.batch.group(group)
        values[required(data.row)] = trialwise.residuals(record.model, data, arguments_of(record, group))
    return pd.Series(values, frame.index, name="residual")


def arguments_of(record: RegressionRecord, group: int) -> Floats:
    """Return the (R, A) arguments of a group's own rows."""
    return record.arguments(group, record.params(record.predictors_of(group)))


def drawn(
    record: RegressionRecord, group: int, like: Observations, new_effects: bool, rng: np.random.Generator
) -> Observations:
    """Return one group's simulated data, with its estimated random effects or with new ones."""
    result = record.results[group]
    effects: list[Floats] | None = None
    if new_effects:
        ends = np.cumsum([0, *(len(each.effects) for each in result.factors)])
        roots = [result.solution.root[start:end, start:end] for start, end in itertools.pairwise(ends)]
        effects = [
            rng.standard_normal((len(each.levels), len(root))) @ root.T
            for each, root in zip(result.factors, roots, strict=True)
        ]
    return trialwise.simulate(record.model, like, record.params(record.predictors_of(group, effects)), rng)


def simulate(record: RegressionRecord, seed: int, new_effects: bool) -> pd.DataFrame:
    """Return the rows that were fitted, with simulated responses."""
    frame = record.need_trials("simulate")
    if len(record.fitted) == 0:
        raise ValueError("No group has estimates to simulate from; see .stats.")
    rng = np.random.default_rng(seed)
    batch = Observations.join(
        [
            drawn(record, group, trialwise.untrimmed(record.data.batch.group(group)), new_effects, rng)
            for group in record.fitted
        ]
    )
    order = np.argsort(required(batch.row))
    table = frame.take(required(batch.row)[order])
    columns = batch.row_columns()
    sides = columns.get("censor", np.zeros(len(order)))
    columns |= {"x": batch.x, "censored": sides > 0, "left_censored": sides < 0}
    for source, name in record.responses.items():
        values = columns[source][order]
        table[name] = values.astype(np.int64) if source == "n_yes" else values
    return table
