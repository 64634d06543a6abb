"""Estimates and their uncertainty: dots with intervals, profiles, and clouds of replicates."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from rtfit.arguments import checks
from rtfit.core.optimisation.status import Flag
from rtfit.core.runtime.arrays import Bools, Floats
from rtfit.frames.groups import Keys
from rtfit.inference import intervals, profile
from rtfit.inference.pairs import Comparison
from rtfit.plots.canvas import GREY, PLAIN, Canvas, bulk, flag_lines, padded, remark
from rtfit.plots.layout import PALETTE, Layout, View, arrange, heading, label
from rtfit.results.record import Record

_SPOTS, _MOST_SPOTS = 45, 300


def params(record: Record, names: Any, level: Any, interval: Any, x: Any, view: View) -> Figure:
    names = intervals.choose(record, names) if names is not None else record.free_names or record.names
    layout = _spots(record.data.keys, x, view)
    shown = record.take(layout.rows)
    found = intervals.intervals(shown, names, level, interval)
    flagged = shown.estimates.flagged
    values = (found.estimate, found.ci_low, found.ci_high)
    canvas = _dots(layout, view.ax, names, values, flagged, zero=False, far=shown.estimates.marked(Flag.EXTRAPOLATED))
    kind = intervals.label(record, interval)
    return canvas.finish(f"Bars: {level * 100:g}% {kind} intervals.", layout.note)


def comparisons(comparison: Comparison, level: float, x: Any, view: View) -> Figure:
    first, second = (pd.Series(comparison.levels[name], dtype=object).map(str) for name in ("level1", "level2"))
    pairs = second + " \N{MINUS SIGN} " + first
    table = comparison.context.table({"difference": pd.Categorical(pairs, pairs.unique())})
    one_pair = pairs.nunique() == 1 and bool(comparison.context.names)
    layout = _spots(comparison.context if one_pair else Keys(table), x, view)
    values = [comparison.columns[name][layout.rows] for name in ("difference", "ci_low", "ci_high")]
    canvas = _dots(layout, view.ax, comparison.names, values, comparison.flagged[layout.rows], zero=True)
    what = f"Differences: {pairs[0]}. " * one_pair
    return canvas.finish(f"{what}Bars: {level * 100:g}% intervals.", layout.note)


def profiles(record: Record, names: Any, level: Any, view: View) -> Figure:
    names = profile.choose(record, names)
    level = checks.level(level)
    layout, canvas = _rows_of_panels(record, len(names), view)
    shown = record.take(layout.rows)
    for column, name in enumerate(names):
        values, loglik = profile.curves(shown, name, 41)
        deviance = 2 * (profile.peaks(shown)[:, None] - loglik)
        for member, place in enumerate(layout.places):
            canvas.axes[place * len(names) + column].plot(values[member], deviance[member], color=layout.color(member))
        for panel in canvas.axes[column :: len(names)]:
            panel.axhline(special.chdtri(1, 1 - level), color=GREY, linewidth=0.8, linestyle="--")
            panel.set(xlabel=name, ylim=(-0.2, 9))
    for panel in canvas.axes[:: len(names)]:
        panel.set_ylabel("Extra deviance")
    canvas.explain(f"{level * 100:g}% limit", linewidth=0.8, linestyle="--")
    return canvas.finish(layout.note)


def cloud(record: Record, names: Any, view: View) -> Figure:
    names = intervals.choose(record, names) if names is not None else record.free_names
    pairs = list(itertools.combinations(names, 2))
    if not pairs:
        raise ValueError("plot_bootstrap draws pairs of parameters, so it needs at least two.")
    replicates = record.need_replicates("plot_bootstrap")
    layout, canvas = _rows_of_panels(record, len(pairs), view, marker="o", markersize=4, linestyle="")
    shown = record.take(layout.rows)
    draws = shown.quantities(replicates.values[:2000, layout.rows])
    estimates = shown.quantities()
    for index, panel in enumerate(canvas.axes):
        members = layout.members(index // len(pairs))
        x, y = pairs[index % len(pairs)]
        for member in members:
            dots: dict[str, Any] = {"markersize": 2, "alpha": 0.3, "markeredgewidth": 0, "rasterized": True}
            panel.plot(draws[x][:, member], draws[y][:, member], "o", color=layout.color(member), **dots)
        for member in members:
            panel.plot(estimates[x][member], estimates[y][member], "P", color=layout.color(member), markeredgecolor="k")
        limits = [_span(np.array([bulk(draws[name][:, member]) for member in members])) for name in (x, y)]
        panel.set(xlabel=x, ylabel=y, xlim=limits[0], ylim=limits[1])
    canvas.explain("estimate", marker="P", markeredgecolor="k", linestyle="")
    dot = "a draw from the posterior" if record.is_posterior else "a replicate"
    return canvas.finish(f"Each dot is {dot}; far outliers are off scale.", layout.note)


def _span(ends: Floats) -> tuple[float, float]:
    return padded(np.fmin.reduce(ends, axis=None), np.fmax.reduce(ends, axis=None))


def _rows_of_panels(record: Record, columns: int, view: View, **style: Any) -> tuple[Layout, Canvas]:
    """Return a row of panels for each place, titled and marked in its first."""
    layout = arrange(record.data.keys, view, 4, "row", most=25)
    canvas = Canvas(len(layout.place_keys) * columns, view.ax, columns)
    canvas.explain_colors(layout, **style)
    for place, panel in enumerate(canvas.axes[::columns]):
        panel.set_title(label(layout.place_keys, place, named=True), loc="left", fontsize=9, **PLAIN)
        members = layout.members(place)
        remark(panel, flag_lines(record.estimates.flags[layout.rows[members]], [*map(layout.color, members)]), (1, 1))
    return layout, canvas


def _spots(keys: Keys, x: Any, view: View) -> Layout:
    """Arrange groups along an axis. The panels are the parameters."""
    if view.panels is not None:
        raise ValueError("This plot has a panel for each parameter. Choose the columns on its axis with x=.")
    color = False if view.color is None and x is None and len(keys.names) == 1 else view.color
    return arrange(keys, replace(view, panels=x, color=color), _SPOTS, "position", _MOST_SPOTS)


def _dots(
    layout: Layout,
    ax: Axes | None,
    names: Sequence[str],
    values: Sequence[Floats],
    flagged: Bools,
    zero: bool,
    far: Bools | bool = False,
) -> Canvas:
    """Draw a panel for each quantity, with a dot and a bar for each group. `values` are estimate, low and high."""
    spots = len(layout.place_keys)
    shades = len(layout.color_keys)
    ticks = [label(layout.place_keys, spot) for spot in range(spots)]
    wide = spots * max(shades, 2) > 20 or (len(names) > 3 and spots > 6)
    width = min(0.1 * spots * max(shades, 2), 11) + 1.5 if wide else max(2.5, 0.22 * spots * shades + 0.8)
    turned = max(map(len, ticks)) * 0.075 * spots > width - 0.7
    columns = 1 if wide else 2 if len(names) == 4 else min(len(names), 3)
    canvas = Canvas(len(names), ax, columns, (width, 1.75 if wide else 2.6))
    if canvas.own:
        canvas.figure.set_figheight(canvas.figure.get_figheight() + turned * 0.06 * max(map(len, ticks)) + 0.3)
    canvas.explain_colors(layout, marker="o", markersize=4, linestyle="")
    x = layout.places + (layout.colors - (shades - 1) / 2) * min(0.25, 0.7 / shades)
    colors = [layout.color(member) if shades > 1 else PALETTE[0] for member in range(len(x))]
    faces = ["white" if hollow else color for hollow, color in zip(flagged, colors, strict=True)]
    for column, (name, panel) in enumerate(zip(names, canvas.axes, strict=True)):
        # Groups that are known to lie `far` out have no say in the axis, unless there are no others.
        aside = far & np.isfinite(np.where(far, np.nan, values[0][:, column])).any()
        estimate, low, high = (np.where(aside, np.nan, table[:, column]) for table in values)
        inner = bulk(estimate if len(x) > 4 else estimate[~flagged] if not flagged.all() else estimate, fence=10)
        # An interval may widen the axis, but one endless interval may not.
        reach = 3 * np.median(finite) if len(finite := (high - low)[np.isfinite(high - low)]) else 0.0
        ends = np.clip(np.concatenate([inner, low, high]), inner[0] - reach, inner[1] + reach)
        bottom, top = _span(np.append(ends, [0.0] * zero))
        estimate, low, high = (table[:, column] for table in values)
        low = np.where(aside & ((estimate < bottom) | (estimate > top)), np.nan, low)
        if zero:
            panel.axhline(0, color=GREY, linewidth=0.8)
        panel.vlines(x, np.clip(low, bottom, top), np.clip(high, bottom, top), colors, linewidth=1)
        inside = np.where((estimate >= bottom) & (estimate <= top), estimate, np.nan)
        panel.scatter(x, inside, s=16, c=faces, edgecolors=colors, linewidths=1, zorder=3, plotnonfinite=True)
        for member in np.flatnonzero(np.isnan(inside) & ~np.isnan(estimate)):
            edge, marker = (top, "^") if estimate[member] > top else (bottom, "v")
            panel.plot(
                x[member], edge, marker, color=colors[member], markerfacecolor=faces[member], ms=5, clip_on=False
            )
            canvas.explain("off scale", marker="^", markersize=5, linestyle="")
        last = column == len(names) - 1 or not wide
        panel.set_xticks(range(spots), ticks if last else [""] * spots, rotation=90 * turned, **PLAIN)
        panel.set(xlim=(-0.6, spots - 0.4), ylim=(bottom, top), ylabel="\N{GREEK CAPITAL LETTER DELTA} " * zero + name)
    if flagged.any():
        canvas.explain("flagged fit", marker="o", markersize=4, markerfacecolor="white", linestyle="")
    canvas.label_axes(heading(layout.place_keys))
    return canvas
