"""Goodness of fit, with p-values from refitted replicates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rtfit.arguments import checks
from rtfit.arguments.messages import warn
from rtfit.core.data import truncation
from rtfit.core.data.batch import Batch, offsets_of, required
from rtfit.core.data.chisquare import chi_square
from rtfit.core.data.observations import Counts, Trials
from rtfit.core.models.rt_model import RTModel
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.runtime.runner import Runner
from rtfit.inference import bootstrap
from rtfit.results import curve_tables
from rtfit.results.record import CurveRecord, RTRecord

_MOST_BINS = 2000
_FEW_TRIALS = 50
#: A fit by quantiles can put its shift above the fastest trial. Anderson-Darling takes such a trial to lie where this
#: many are expected in the whole sample, for an infinite statistic would tie with the replicates' and have no power.
_IMPOSSIBLE = 0.5


def table(record: RTRecord, n: Any, seed: Any, bin_width: Any, runner: Runner) -> pd.DataFrame:
    record.need_trials("goodness_of_fit")
    if record.data.batch.holds_quantiles:
        raise ValueError("goodness_of_fit needs trials, and this fit was to quantiles. Look at fit.quantiles().")
    model = record.model
    trials = record.model.template(record.data.batch)
    width = None if bin_width is None else checks.number("bin_width", bin_width, 0)
    edges = _edges(model, trials, record.arguments, width)

    def measure(drawn: Trials, estimates: Estimates, groups: Ints) -> Floats:
        return _statistics(model, drawn, model.arguments(drawn, estimates.params), edges.take(groups))[:, :3]

    replicates = bootstrap.run(record, n, "parametric", seed, runner, measure)
    warn(bootstrap.losses(record, replicates) + _about_small_groups(record))
    observed = _statistics(model, trials, record.arguments, edges)
    df = np.full((len(trials), 3), np.nan)
    df[:, 0] = observed[:, 3] - 1 - record.free
    df[~(df > 0)] = np.nan
    observed[observed[:, 3] < 2, 0] = np.nan  # One bin tests nothing.
    columns = {
        "statistic": observed[:, :3],
        "df": df,
        "p_chi2": special.chdtrc(df, observed[:, :3]),
        "p": bootstrap.exceedance(replicates.values, observed[:, :3]),
        "n_failed": np.repeat(replicates.lost, 3),
    }
    return record.data.keys.long({"test": ["chi2", "ks", "ad"]}, columns)


def _about_small_groups(record: RTRecord) -> list[str]:
    """Return a line if the groups are small, and the family has limits that such groups and their replicates end on."""
    has_limits = any(each.skew_at_zero and each.name in record.free_names for each in record.model.family.parameters)
    return [
        f"With this family and under {_FEW_TRIALS} trials a group, these tests reject too seldom (as little as 1% of "
        "true models at p < .05), so a large p is weak evidence of a good fit. Look at plot_qq() too."
    ] * (has_limits and bool(np.median(record.data.n) < _FEW_TRIALS))


def deviance_table(record: CurveRecord, n: Any, seed: Any, runner: Runner) -> pd.DataFrame:
    def measure(drawn: Counts, estimates: Estimates, groups: Ints) -> Floats:
        return record.model.deviance(drawn, estimates)[:, None]

    replicates = bootstrap.run(record, n, "parametric", seed, runner, measure)
    warn(bootstrap.losses(record, replicates))
    columns = curve_tables.deviance_columns(record)
    deviance = columns.pop("deviance")
    columns |= {"p": bootstrap.exceedance(replicates.values[:, :, 0], deviance), "n_failed": replicates.lost}
    return record.data.keys.long({"test": ["deviance"]}, {"statistic": deviance, **columns})


def _edges(model: RTModel, trials: Trials, arguments: Floats, width: float | None) -> Batch:
    """Return bins of equal width, a whole number of timer steps wide, with their edges between the timer's ticks."""
    rare = 1 / (trials.sizes + 4)
    probabilities = np.column_stack(np.broadcast_arrays(rare, 0.25, 0.75, 1 - rare))
    widest = truncation.for_groups(trials, model.options.limits, np.arange(len(trials))[:, None])
    low, first, third, high = model.quantile(probabilities, arguments[:, None, :], widest).T
    step = trials.timer_steps
    origin = required(trials.timer_origin)
    wanted = np.maximum((third - first) / 5 if width is None else width, (high - low) / _MOST_BINS)
    widths = np.maximum(np.rint(wanted / step), 1) * step
    start = origin + (np.rint((np.floor(low / widths) * widths - origin) / step) - 0.5) * step
    counts = np.nan_to_num((high - start) / widths).astype(np.int64) + 2
    edges = Batch(np.empty(counts.sum()), offsets_of(counts))
    x = edges.repeat(start) + edges.ranks() * edges.repeat(widths)
    x[edges.offsets[1:] - 1] = np.inf
    return replace(edges, x=x)


def _statistics(model: RTModel, trials: Trials, arguments: Floats, edges: Batch) -> Floats:
    """Return the columns chi-square, Kolmogorov-Smirnov, Anderson-Darling, and chi-square's number of bins.

    Each trial enters by the fitted probability below it, within its own range of truncation. The `edges` become
    probabilities within the group's widest range.
    """
    trials = trials.sorted()
    log_cdf, log_sf = _log_tails(model, trials, arguments)
    if trials.censored:
        log_cdf, log_sf = _spread_censored(trials, np.exp(log_cdf))
    elif trials.has_own_ranges:
        order = np.lexsort((log_cdf, trials.group_indices()))
        log_cdf, log_sf = log_cdf[order], log_sf[order]
    u = np.exp(log_cdf)
    rank = trials.ranks()
    n = trials.repeat(trials.sizes)
    log_cdf, log_sf = (np.where(tail == -np.inf, np.log(_IMPOSSIBLE / n), tail) for tail in (log_cdf, log_sf))
    distance = trials.reduce(np.maximum, np.maximum((rank + 1) / n - u, u - rank / n))
    weighted = -trials.sizes - trials.total(((2 * rank + 1) * log_cdf + (2 * (n - rank) - 1) * log_sf) / n)
    widest = truncation.for_groups(trials, model.options.limits, edges.group_indices())
    cuts = replace(edges, x=np.exp(model.log_tails(edges.x, edges.repeat(arguments), widest)[0]))
    pearson, bins = chi_square(replace(trials, x=u), cuts).T
    return np.where(np.isnan(arguments[:, :1]), np.nan, np.column_stack([pearson, distance, weighted, bins]))


def _log_tails(model: RTModel, trials: Trials, arguments: Floats) -> list[Floats]:
    """Return the logs of both tails at each trial, where neither is less than half of that of its timer step.

    Otherwise a trial on a limit of truncation, or on the very edge of the fitted density, would have a tail of 0.
    """
    by_row = trials.repeat(arguments)
    half_step = np.nan_to_num(trials.repeat(trials.timer_steps)) / 2
    ranges = truncation.of_rows(trials, model.options.limits)
    tails = list(model.log_tails(trials.x, by_row, ranges))
    for side, inward in enumerate((half_step, -half_step)):
        rows = np.flatnonzero(tails[side] < -np.log(trials.repeat(trials.sizes)))
        of_step = model.log_tails(trials.x[rows] + inward[rows], by_row[rows], truncation.at(ranges, rows))[side]
        raised = of_step - np.log(2) > tails[side][rows]
        tails[side][rows[raised]] = of_step[raised] - np.log(2)
        tails[1 - side][rows[raised]] = np.log1p(-np.exp(of_step[raised]) / 2)
    return tails


def _spread_censored(ordered: Trials, u: Floats) -> tuple[Floats, Floats]:
    """Place each group's censored trials evenly over the probabilities open to them. Return both tails, sorted."""
    for side, far in ((1, 1.0), (-1, 0.0)):
        rows = ordered.sides == side
        own = ordered.keep(rows)
        # A golden-ratio order, so that a trial's place does not follow its limit.
        shuffled = np.lexsort((own.ranks() * 0.6180339887498949 % 1, own.group_indices()))
        u[rows] += (far - u[rows]) * (own.ranks()[shuffled] + 0.5) / own.repeat(own.sizes)
    u = Batch(u, ordered.offsets).sorted().x
    with np.errstate(divide="ignore"):
        return np.log(u), np.log1p(-u)
