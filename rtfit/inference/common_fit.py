"""Compare two groups by how much they would differ, at their own numbers of trials, if they had one distribution.

A small group's own replicates mislead: they repeat its bias, and if it ended on a bound they hardly leave it. A fit
to the trials of both groups is steadier, and its replicates show what the difference in counts does by itself. It is
used only where it describes both groups.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from rtfit.core.data import subsamples, truncation
from rtfit.core.data.observations import Observations, Trials
from rtfit.core.models.replicates import LOST
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.core.runtime.runner import even_pieces
from rtfit.core.specification.parameters import Kind
from rtfit.inference import bootstrap
from rtfit.results.record import Record

#: From this many trials on, the groups' own replicates of each kind hold their level where the counts are equal.
_ENOUGH = {"parametric": 60, "nonparametric": 120}
_MOST_REPLICATES = 4000
#: Two groups have no common fit if a likelihood-ratio test rejects it at this level.
_REJECTED = 0.0005


def obstacle(record: Record) -> str | None:
    """Return why this fit's groups cannot be compared so, or None."""
    if record.model.options.joint:
        return "with shared= or pool="
    return "in a fit to quantiles" if record.data.batch.holds_quantiles else None


def enough_trials(record: Record) -> int:
    """Return the size from which two groups of equal size need no common fit."""
    return _ENOUGH.get(record.need_replicates("compare").kind, 0) if isinstance(record.data.batch, Trials) else 0


def compare(record: Record, names: list[str], first: Ints, second: Ints, level: float) -> tuple[Bools, Floats]:
    """Mark the pairs that have a common fit, and return their results as (4, marked pairs, Q).

    Those are the differences less what the counts alone give, the ends of their intervals, and p.
    """
    if len(first) == 0:
        return np.zeros(0, bool), np.empty((4, 0, len(names)))
    model = record.model
    replicates = record.need_replicates("compare")
    copies = min(len(replicates.values), _MOST_REPLICATES)
    template = model.template(record.data.batch)
    # From here on, each pair's two groups are neighbours.
    own = template.take(np.column_stack([first, second]).ravel())
    observed = _differences(record, own, record.estimates.params[np.column_stack([first, second]).ravel()], names)
    merged = _merged(record, own, template.take(np.column_stack([second, first]).ravel()))
    common, is_common = _common_fit(record, own, merged)
    known: Ints = np.flatnonzero(is_common)
    # Trials with limits of their own are not exchangeable, so they are simulated whatever the kind.
    shuffle = replicates.kind == "nonparametric" and not merged.row_columns() and model.options.truncate is None
    whole: Ints = 2 * np.arange(len(first), dtype=np.int64) + merged.sizes.reshape(-1, 2).argmax(
        axis=1
    )  # The slower one lost no trials.
    expected = _differences(record, own, common, names)[0] * (not shuffle)

    def work(part: slice) -> Floats:
        rng = np.random.default_rng([replicates.seed, 1, part.start])
        pairs = known[part.start // (2 * copies) : part.stop // (2 * copies)]
        each = pairs.repeat(copies)
        if shuffle:
            drawn = subsamples.halves(merged.take(whole[each]), own.sizes[2 * each], rng)
        else:
            groups = np.column_stack([2 * each, 2 * each + 1]).ravel()
            drawn = model.simulate(own.take(groups), common[groups], rng)
        estimates = model.fit(drawn)
        params = np.where(estimates.marked(LOST)[:, None], np.nan, estimates.params)
        differences, scales = _differences(record, drawn, params, names)
        with np.errstate(all="ignore"):
            errors = ((differences - expected[each]) / scales).reshape(len(pairs), copies, -1).swapaxes(0, 1)
        return _summary(observed[0][pairs], errors * observed[1][pairs], level)

    parts = even_pieces(2 * copies * len(known), own.sizes.mean(), model.cost, 2 * copies)
    tables = [np.empty((4, 0, len(names))), *record.runner.map(work, parts, "Comparing")]
    return is_common, np.concatenate(tables, axis=1)


def _common_fit(record: Record, own: Observations, merged: Observations) -> tuple[Floats, Bools]:
    """Return the (G, P) fits of the merged trials, and mark the G / 2 pairs whose own trials agree with them."""
    model = replace(record.model, options=replace(record.model.options, method="cml", quantiles=None, per_bin=None))
    common = model.fit_all(merged, record.runner).params
    separate, held = (model.fit_all(data, record.runner).loglik for data in (own, replace(own, held=common)))
    deviance = 2 * (separate - held).reshape(-1, 2).sum(axis=1)
    agrees = deviance < special.chdtri(max(len(record.free_names), 1), _REJECTED)
    return common, agrees & np.isfinite(common).reshape(len(agrees), -1).all(axis=1)


def _merged(record: Record, own: Observations, other: Observations) -> Any:
    """Return each group with its partner's trials added. RTs are first moved to its own mean."""
    if isinstance(own, Trials) and isinstance(other, Trials):
        gap = own.total(own.x) / own.sizes - other.total(other.x) / other.sizes
        moved = other.x + other.repeat(np.nan_to_num(np.rint(gap / own.timer_steps) * own.timer_steps))
        low, high = truncation.of_rows(other, record.model.options.limits)
        possible = (moved >= low) & (moved <= high) & ((moved > 0) | (other.x <= 0))
        # Trials that would leave the range are dropped, as the group's own would have been.
        other = replace(other, x=moved).keep(possible)
    merged = own.beside(other).sorted()
    if isinstance(merged, Trials) and merged.contaminant_range is not None:
        low, high = merged.contaminant_range.T
        fastest, slowest = (merged.reduce(end, merged.x) for end in (np.minimum, np.maximum))
        merged = replace(
            merged, contaminant_range=np.column_stack([np.minimum(low, fastest), np.maximum(high, slowest)])
        )
    return merged


def _differences(record: Record, data: Observations, params: Floats, names: list[str]) -> tuple[Floats, Floats]:
    """Return the (G / 2, Q) differences between neighbouring groups, and what their errors are proportional to.

    For a time, that is the standard error of the difference in means, because the two groups' spreads may differ.
    """
    model = record.model
    derived = model.derived(model.arguments(data, params))
    quantities = dict(zip(record.names, params.T, strict=True))
    quantities |= {record.derived_name(name): values for name, values in derived.items()}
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
