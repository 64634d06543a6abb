"""Compare two groups by how much they would differ, at their own numbers of trials, if they had one distribution.

A small group's own replicates mislead: they repeat its bias, and if it ended on a bound they hardly leave it. A fit
to the trials of both groups is steadier, and its replicates show what the difference in counts does by itself.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from rtfit.core.data import subsamples
from rtfit.core.data.observations import Observations, Trials
from rtfit.core.models.replicates import LOST
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.runtime.runner import even_pieces
from rtfit.core.specification.parameters import Kind
from rtfit.inference import bootstrap
from rtfit.results.record import Record

#: From this many trials on, the groups' own replicates of each kind hold their level where the counts are equal.
_ENOUGH = {"parametric": 60, "nonparametric": 120}
_MOST_REPLICATES = 4000


def obstacle(record: Record) -> str | None:
    """Return why this fit's groups cannot be compared so, or None."""
    if record.model.options.joint:
        return "with shared= or pool="
    return "in a fit to quantiles" if record.data.batch.holds_quantiles else None


def enough_trials(record: Record) -> int:
    """Return the size from which two groups of equal size need no common fit."""
    return _ENOUGH[record.need_replicates("compare").kind] if isinstance(record.data.batch, Trials) else 0


def compare(record: Record, names: list[str], first: Ints, second: Ints, level: float) -> Floats:
    """Return (4, pairs, Q): the differences less what the counts alone give, the ends of their intervals, and p."""
    if len(first) == 0:
        return np.empty((4, 0, len(names)))
    model = record.model
    replicates = record.need_replicates("compare")
    copies = min(len(replicates.values), _MOST_REPLICATES)
    template = model.template(record.data.batch)
    merged = _merged(record, template.take(first), template.take(second))
    by_likelihood = replace(model.options, method="cml", quantiles=None, per_bin=None)
    common = replace(model, options=by_likelihood).fit_all(merged, record.runner).params
    known = np.flatnonzero(np.isfinite(common).all(axis=1))
    groups = np.column_stack([first, second])
    # Trials with limits of their own are not exchangeable, so they are simulated whatever the kind.
    shuffle = replicates.kind == "nonparametric" and not merged.row_columns()

    def work(part: slice) -> Floats:
        rng = np.random.default_rng([replicates.seed, 1, part.start])
        pairs = known[part.start // (2 * copies) : part.stop // (2 * copies)]
        each = pairs.repeat(copies)
        if shuffle and isinstance(merged, Trials):
            drawn = subsamples.halves(merged.take(each), template.sizes[first[each]], rng)
        else:
            drawn = model.simulate(template.take(groups[each].ravel()), common[each.repeat(2)], rng)
        estimates = model.fit(drawn)
        params = np.where(estimates.marked(LOST)[:, None], np.nan, estimates.params)
        differences, scales = _differences(record, drawn, params, names)
        own = groups[pairs].ravel()
        observed, scale = _differences(record, template.take(own), record.estimates.params[own], names)
        with np.errstate(all="ignore"):
            errors = (differences / scales).reshape(len(pairs), copies, -1).swapaxes(0, 1) * scale
        return _summary(observed, errors, level)

    table = np.full((4, len(first), len(names)), np.nan)
    if len(known):
        parts = even_pieces(2 * copies * len(known), merged.sizes.mean() / 2, model.cost, 2 * copies)
        table[:, known] = np.concatenate(list(record.runner.map(work, parts, "Comparing")), axis=1)
    return table


def _merged(record: Record, first: Observations, second: Observations) -> Any:
    """Return each pair's trials as one group. RTs are first moved to one mean, unless they are truncated."""
    if isinstance(first, Trials) and isinstance(second, Trials) and record.model.options.truncate is None:
        gap = first.total(first.x) / first.sizes - second.total(second.x) / second.sizes
        gap = np.nan_to_num(np.rint(gap / first.timer_steps) * first.timer_steps)
        # The faster group is moved up, so that no RT becomes negative.
        second = replace(second, x=second.x + second.repeat(np.maximum(gap, 0)))
        first = replace(first, x=first.x + first.repeat(np.maximum(-gap, 0)))
    merged = first.beside(second).sorted()
    if isinstance(merged, Trials) and merged.contaminant_range is not None:
        low, high = merged.contaminant_range.T
        ends = [
            np.minimum(low, merged.reduce(np.minimum, merged.x)),
            np.maximum(high, merged.reduce(np.maximum, merged.x)),
        ]
        merged = replace(merged, contaminant_range=np.column_stack(ends))
    return merged


def _differences(record: Record, data: Observations, params: Floats, names: list[str]) -> tuple[Floats, Floats]:
    """Return the (G / 2, Q) differences between neighbouring groups, and what their errors are proportional to.

    For a time, that is the standard error of the difference in means, because the two groups' spreads may differ.
    """
    model = record.model
    quantities = dict(zip(record.names, params.T, strict=True)) | model.derived(model.arguments(data, params))
    values = np.column_stack([quantities[name] for name in names])
    with np.errstate(invalid="ignore"):
        differences = values[1::2] - values[::2]
    if not isinstance(data, Trials) or model.family.components is not None:  # Outliers would set the spread.
        return differences, np.ones(differences.shape)
    times = [p.name for p in model.family.parameters if p.kind in (Kind.LOCATION, Kind.POSITIVE) and p.power == 1]
    deviations = data.x - data.repeat(data.total(data.x) / data.sizes)
    variances = data.total(deviations**2) / (data.sizes * (data.sizes - 1))
    se = np.sqrt(variances[1::2] + variances[::2])
    return differences, np.where(np.isin(names, [*times, "mean", "sd"]), se[:, None], 1.0)


def _summary(observed: Floats, errors: Floats, level: float) -> Floats:
    """Take the (B, pairs, Q) errors off the observed differences, and read the interval and p off what is left."""
    with np.errstate(invalid="ignore"):
        draws = observed - errors
    middle = np.count_nonzero(~np.isnan(draws), axis=0) // 2
    centre = np.take_along_axis(np.sort(draws, axis=0), middle[None], axis=0)[0]  # The median, for NaN sorts last.
    low, high = bootstrap.interval_of(draws, centre, level, "percentile")
    p = np.where(np.isnan(low), np.nan, bootstrap.p_value(draws, centre, "percentile"))
    return np.array([np.where(np.isnan(centre), observed, centre), low, high, p])
