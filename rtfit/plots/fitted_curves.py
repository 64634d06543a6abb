"""Psychometric functions over the observed proportions."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtfit.core.data.observations import Counts
from rtfit.core.runtime.arrays import Floats
from rtfit.inference import bootstrap, intervals
from rtfit.plots.canvas import Canvas, flag_lines, log_axis, padded, remark
from rtfit.plots.layout import View, arrange
from rtfit.results import curve_tables
from rtfit.results.record import CurveRecord

#: A group with more rows than `_MOST_DOTS` is binned if its typical row has fewer trials than `_FEW_TRIALS`.
_MOST_DOTS = 10
_FEW_TRIALS = 5
#: Bins get about this many trials, as far as that leaves from `_LEAST_DOTS` to `_MOST_DOTS` of them.
_TRIALS_A_DOT = 12
_LEAST_DOTS = 4


def curves(record: CurveRecord, level: Any, band: bool, view: View) -> Figure:
    layout = arrange(record.data.keys, view)
    shown = record.take(layout.rows)
    model = record.model
    batch = shown.data.batch
    canvas = Canvas.for_groups(layout, view.ax)
    thresholds = intervals.intervals(shown, intervals.threshold_names(record), level, None)
    heights = np.column_stack(list(model.probabilities(shown.arguments).values()))
    lowest, highest = map(model.axis, curve_tables.span(shown))
    dots = Counts.join([_binned(batch.group(member), model.log) for member in range(len(batch))])
    most = dots.n_at_level.max(initial=1)
    _, guesses, _, directions = model.family.split(list(shown.arguments.T))
    bottom = max(np.fmin.reduce(np.append(dots.n_yes / dots.n_at_level, guesses), initial=1) - 0.1, 0) - 0.04
    is_bump = model.tested(shown.arguments).not_rising

    for place, panel in enumerate(canvas.axes):
        members = layout.members(place)
        x = np.linspace(*padded(np.fmin.reduce(lowest[members]), np.fmax.reduce(highest[members])), 200)
        x = np.exp(x) if model.log else x
        lines = flag_lines(shown.estimates.flags[members], [layout.color(member) for member in members])
        if model.log:
            log_axis(panel, "x", x[0], x[-1])
        panel.set(xlim=(x[0], x[-1]), ylim=(bottom, 1.04))
        for member in members:
            own = dots.group(member)
            color = layout.color(member)
            y = np.exp(model.log_probabilities(x, shown.arguments[member])[0])
            panel.plot(x, y, color=color, linewidth=1.4)
            if band:
                draws = np.exp(model.log_probabilities(x, shown.replicate_arguments(int(member)))[0])
                low, high = bootstrap.interval_of(draws, y, level, "percentile")
                panel.fill_between(x, low, high, color=color, alpha=0.15, linewidth=0)
            style: dict[str, Any] = {"color": color, "alpha": 0.75, "linewidths": 0, "zorder": 3, "clip_on": False}
            for rows, marker in ((own.x >= x[0], "o"), (own.x < x[0], "<")):
                sizes = 3 + 32 * own.n_at_level[rows] / most
                seen = own.n_yes[rows] / own.n_at_level[rows]
                panel.scatter(np.maximum(own.x[rows], x[0]), seen, sizes, marker=marker, **style)
            if (own.x < x[0]).any():
                canvas.explain("at 0", marker="<", linestyle="")
            _mark_thresholds(canvas, panel, heights[member], [ends[member] for ends in thresholds], color)
        remark(panel, lines, (1, 1) if is_bump[members[0]] else (1, 0) if directions[members[0]] > 0 else (0, 0))
    canvas.label_axes(str(record.data.name), "Proportion")
    binning = "Levels are binned for display." * (len(dots.x) < len(batch.x))
    bars = f"Thresholds have {level * 100:g}% {intervals.label(record, None)} intervals." * (not is_bump.all())
    return canvas.finish("Dot area: trials.", binning, bars, layout.note)


def _binned(group: Counts, log: bool) -> Counts:
    """Merge a staircase's neighbouring levels into bins of about equal trials, each at its trials' mean level."""
    n = group.n_at_level
    if len(n) <= _MOST_DOTS or np.median(n) >= _FEW_TRIALS:
        return group
    level = np.cumsum(group.new_levels()) - 1
    trials = np.bincount(level, n)
    bins = level
    if len(trials) > _MOST_DOTS:
        count = np.clip(n.sum() // _TRIALS_A_DOT, _LEAST_DOTS, _MOST_DOTS)
        bins = ((np.cumsum(trials) - trials / 2) * count // n.sum())[level]
    at_zero = log & (group.x == 0)  # These lie off a log axis, and stay apart.
    _, first_rows, bins = np.unique(np.where(at_zero, -1, bins), return_index=True, return_inverse=True)
    n_yes, totals = (np.bincount(bins, column).astype(float) for column in (group.n_yes, n))
    with np.errstate(divide="ignore"):
        means = np.bincount(bins, n * (np.log(group.x) if log else group.x)) / totals
    merged = group.keep(np.isin(np.arange(len(n)), first_rows))
    return replace(merged, x=np.exp(means) if log else means, n_yes=n_yes, n_at_level=totals)


def _mark_thresholds(canvas: Canvas, panel: Axes, heights: Floats, found: list[Floats], color: Any) -> None:
    """Draw each threshold with its interval, or for one beyond the panel just an arrow at the edge."""
    estimate, _, low, high = found
    first, last = panel.get_xlim()
    for height, x, left, right in zip(heights, estimate, low, high, strict=True):
        if x < first or x > last:
            edge, marker = (first, "<") if x < first else (last, ">")
            arrow: dict[str, Any] = {"markersize": 5, "markerfacecolor": "white", "linestyle": ""}
            panel.plot(edge, height, marker=marker, color=color, clip_on=False, zorder=4, **arrow)
            canvas.explain("threshold off scale", marker=">", **arrow)
        else:
            panel.plot([x, x], [panel.get_ylim()[0], height], color=color, linewidth=0.8, linestyle=":")
            panel.plot([left, right], [height, height], color=color, linewidth=1.4, marker="|", markersize=4)
