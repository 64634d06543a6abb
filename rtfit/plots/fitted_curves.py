"""Psychometric functions over the observed proportions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtfit.core.runtime.arrays import Floats
from rtfit.inference import bootstrap, intervals
from rtfit.plots.canvas import Canvas, flag_lines, log_axis, padded, remark
from rtfit.plots.layout import View, arrange
from rtfit.results import curve_tables
from rtfit.results.record import CurveRecord


def curves(record: CurveRecord, level: Any, band: bool, view: View) -> Figure:
    layout = arrange(record.data.keys, view)
    shown = record.take(layout.rows)
    model = record.model
    batch = shown.data.batch
    canvas = Canvas.for_groups(layout, view.ax)
    thresholds = intervals.intervals(shown, intervals.threshold_names(record), level, None)
    heights = np.column_stack(list(model.probabilities(shown.arguments).values()))
    lowest, highest = map(model.axis, curve_tables.span(shown))
    most = batch.n_at_level.max(initial=1)
    observed = batch.n_yes / batch.n_at_level
    _, guesses, _, directions = model.family.split(list(shown.arguments.T))
    bottom = max(np.fmin.reduce(np.append(observed, guesses), initial=1) - 0.1, 0) - 0.04

    for place, panel in enumerate(canvas.axes):
        members = layout.members(place)
        x = np.linspace(*padded(np.fmin.reduce(lowest[members]), np.fmax.reduce(highest[members])), 200)
        x = np.exp(x) if model.log else x
        lines = flag_lines(shown.estimates.flags[members], [layout.color(member) for member in members])
        for member in members:
            own = batch.group(member)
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
            _mark_thresholds(panel, heights[member], [ends[member] for ends in thresholds], bottom, color)
        if model.log:
            log_axis(panel, "x", x[0], x[-1])
        panel.set(xlim=(x[0], x[-1]), ylim=(bottom, 1.04))
        remark(panel, lines, (1, 0) if directions[members[0]] > 0 else (0, 0))
    canvas.label_axes(str(record.data.name), "Proportion")
    note = f"Dot area: trials. Thresholds have {level * 100:g}% {intervals.label(record, None)} intervals."
    return canvas.finish(note, layout.note)


def _mark_thresholds(panel: Axes, heights: Floats, found: list[Floats], bottom: float, color: Any) -> None:
    estimate, _, low, high = found
    for height, x, left, right in zip(heights, estimate, low, high, strict=True):
        panel.plot([x, x], [bottom, height], color=color, linewidth=0.8, linestyle=":")
        panel.plot([left, right], [height, height], color=color, linewidth=1.4, marker="|", markersize=4)
