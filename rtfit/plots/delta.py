"""Delta plots: a factor's effect at each quantile, against the mean RT there."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rtfit.arguments import checks
from rtfit.arguments.messages import count, show
from rtfit.core.optimisation import status
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.frames.groups import Keys
from rtfit.inference import descriptives
from rtfit.plots.canvas import GREY, Canvas, flag_lines, remark
from rtfit.plots.layout import View, arrange, label
from rtfit.results import expected
from rtfit.results.record import RTRecord


def effects(record: RTRecord, factor: Any, over: Any, prob: Any, view: View) -> Figure:
    """Draw the difference between two levels' quantiles against their mean, with the first level as reference."""
    keys = record.data.keys
    probabilities = checks.probabilities("prob", prob)
    keys.check_factor(factor, over)
    record = record.take(keys.matching(view.where or {}))
    keys = record.data.keys
    levels, level_of = keys.regroup([factor])
    rows, partners = _pairs(keys, factor, level_of)
    fitted = expected.fitted(record).quantile(np.array(probabilities))
    seen = expected.observed_at(record, probabilities)
    parts = [part for q in (seen, fitted) for part in ((q[rows] + q[partners]) / 2, q[rows] - q[partners])]
    table: Floats = np.hstack(parts)
    pairs = keys.take(rows)
    errors: Floats = np.full(table.shape, np.nan)
    flags = record.estimates.flags[rows] | record.estimates.flags[partners]
    hidden = over is not None and record.data.batch.censored and _hide_unseen(table)
    if over is not None:
        pairs, table, errors, _ = descriptives.average(pairs, table, over)
    if len(levels) == 2:
        pairs = pairs.without(factor)

    layout = arrange(pairs, replace(view, where=None))
    canvas = Canvas.for_groups(layout, view.ax)
    for place, panel in enumerate(canvas.axes):
        members = layout.members(place)
        panel.axhline(0, color=GREY, linewidth=0.8)
        for member in members:
            row = layout.rows[member]
            color = layout.color(member)
            x, y, fitted_x, fitted_y = np.split(table[row], 4)
            panel.errorbar(x, y, np.split(errors[row], 4)[1], fmt="o", color=color, markersize=4, linewidth=1)
            panel.plot(fitted_x, fitted_y, color=color, linewidth=1.2)
        if over is None:
            remark(panel, flag_lines(flags[layout.rows[members]], [layout.color(member) for member in members]), (0, 1))
    canvas.explain("observed", marker="o", markersize=4, linestyle="")
    canvas.explain("fitted", linewidth=1.2)
    minuend = label(levels, 1) if len(levels) == 2 else "Difference"
    canvas.label_axes(f"Mean {record.data.name} at the quantile", f"{minuend} \N{MINUS SIGN} {label(levels, 0)}")
    flagged = np.count_nonzero(flags & status.FLAGGED)
    note = f"Means over {over}, with standard errors; {flagged:,} of {count(len(flags), 'pair')} have a flagged fit."
    note += " A quantile that is censored in some pairs is averaged over the rest." * hidden
    return canvas.finish("" if over is None else note, layout.note)


def _hide_unseen(table: Floats) -> bool:
    """Blank the fitted quantiles that only other pairs show, so that both means are over the same participants."""
    seen, fitted = np.split(table, 2, axis=1)
    unseen = np.isnan(seen) & ~np.isnan(seen).all(axis=0) & ~np.isnan(fitted)
    fitted[unseen] = np.nan
    return bool(unseen.any())


def _pairs(keys: Keys, factor: Any, level_of: Ints) -> tuple[Ints, Ints]:
    """Return the groups at the factor's later levels, and each one's partner at its first."""
    _, stratum = keys.regroup(keys.others(factor))
    references = np.full(stratum.max() + 1, -1)
    references[stratum[level_of == 0]] = np.flatnonzero(level_of == 0)
    rows = np.flatnonzero((level_of > 0) & (references[stratum] >= 0))
    if len(rows) == 0:
        raise ValueError(f"A delta plot needs groups that differ in {show(factor)} alone, and there are none.")
    return rows, references[stratum[rows]]
