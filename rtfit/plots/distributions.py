"""Fitted RT distributions against the trials: curves, and QQ and PP plots."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from rtfit.arguments import checks
from rtfit.arguments.messages import count
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.inference import bootstrap
from rtfit.plots.canvas import GREY, Canvas, bulk, flag_lines, padded, remark
from rtfit.plots.layout import PALETTE, View, arrange
from rtfit.results import expected
from rtfit.results.record import RTRecord

_AXIS_NAMES = {"pdf": "Density", "cdf": "Cumulative probability", "sf": "Survivor function", "hazard": "Hazard"}
_CORNERS = {"pdf": (1, 1), "cdf": (1, 0), "sf": (1, 1), "hazard": (1, 0)}
_LINE_STYLES: list[Any] = ["-", "--", ":", "-.", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3))]
_DOTS: dict[str, Any] = {"marker": "o", "linestyle": ""}
_STEPS: dict[str, Any] = {"drawstyle": "steps-post"}
#: A group is drawn with about this many points at most.
_MOST_POINTS = 300


def pages(record: RTRecord) -> int:
    return arrange(record.data.keys, View()).pages


def curves(records: Mapping[Any, RTRecord], kind: Any, level: Any, xlim: Any, view: View) -> Figure:
    kind = checks.choice("kind of curve", kind, _AXIS_NAMES, {"density": "pdf", "survivor": "sf", "survival": "sf"})
    main = next(iter(records.values()))
    main.need_trials("plot_curves")
    layout = arrange(main.data.keys, view)
    level = None if level is None or main.replicates is None else checks.level(level)
    canvas = Canvas.for_groups(layout, view.ax)
    by_color = len(records) > 1 and not layout.color_keys.names
    styles = [
        {"color": PALETTE[i % len(PALETTE)]} if by_color else {"linestyle": _LINE_STYLES[i % len(_LINE_STYLES)]}
        for i in range(len(records))
    ]
    for name, style in zip(records, styles, strict=True) if len(records) > 1 else ():
        canvas.explain(str(name), **style)

    for place, panel in enumerate(canvas.axes):
        members = layout.members(place)
        rows = layout.rows[members]
        colors = [layout.color(member) for member in members]
        low, high = xlim or _range(main, rows)
        x = np.linspace(low, high, 240)
        top = _draw_trials(panel, main, rows, [GREY] * len(rows) if by_color else colors, kind, (low, high))
        lines: list[tuple[str, Any]] = []
        for (name, record), style in zip(records.items(), styles, strict=True):
            own = [style.get("color", color) for color in colors]
            values = _curve(record, kind, x, rows)
            for row, y, color in zip(rows, values, own, strict=True):
                panel.plot(x, y, **{"color": color, "linewidth": 1.4, **style})
                if level is not None and record is main:
                    band = _band(record, row, kind, x, y, level)
                    panel.fill_between(x, *band, color=color, alpha=0.2, linewidth=0)
                    values = np.vstack([values, np.minimum(band[1], 1.5 * np.fmax.reduce(y)) / 1.1])
            if np.isfinite(values).any():  # A spike at the shift must not set the scale.
                top = max(top, float(np.minimum(np.nanmax(values), 2 * np.nanquantile(values, 0.96))))
            lines += flag_lines(record.estimates.flags[rows], own, f"{name}: " * (len(records) > 1))
        trials = main.data.batch.take(rows).x
        if outside := int(((trials < low) | (trials > high)).sum()):
            lines.append((f"{count(outside, 'trial')} off scale", GREY))
        if (trimmed := main.data.batch.trimmed_counts) is not None and trimmed[rows].any():
            lines.append((f"{count(int(trimmed[rows].sum()), 'trial')} trimmed", GREY))
        remark(panel, lines, _CORNERS[kind])
        panel.set(xlim=(low, high), ylim=(0, 1.02 if kind in ("cdf", "sf") else 1.2 * top or 1))
    canvas.label_axes(str(main.data.name), _AXIS_NAMES[kind])
    source = "posterior" if main.is_posterior else "bootstrap"
    return canvas.finish(f"Bands: pointwise {level * 100:g}% {source} intervals." if level else "", layout.note)


def qq(record: RTRecord, kind: Any, level: Any, view: View) -> Figure:
    kind = checks.choice("kind of plot", kind, ("qq", "pp"))
    level = None if level is None else checks.level(level)
    layout = arrange(record.data.keys, view)
    shown = record.take(layout.rows)
    observed = expected.observed_quantiles(shown)
    canvas = Canvas.for_groups(layout, view.ax)
    for place, panel in enumerate(canvas.axes):
        members = layout.members(place)
        low, high = (0.0, 1.0) if kind == "pp" else _range(shown, members, fence=7)
        panel.axline((0, 0), slope=1, color=GREY, linewidth=0.8, zorder=1)
        for member in members:
            own = observed.group(member)
            color = layout.color(member)
            fitted = expected.fitted(shown, int(member))
            kept = _thinned(len(own.x))
            p = own.prob[kept]
            y = own.x[kept]
            n = shown.data.n[member]
            # The fitted probability below an order statistic has a beta distribution.
            tails = np.array([[0.5 - (level or 0) / 2], [0.5 + (level or 0) / 2]])
            x, *envelope = np.vstack([p, special.betaincinv(p * n + 0.5, (1 - p) * n + 0.5, tails)])
            if kind == "qq":
                x, *envelope = fitted.quantile(np.array([x, *envelope]))
            else:
                y = np.exp(fitted.log_tails(y)[0])
            if level:
                panel.fill_between(x, *envelope, color=color, alpha=0.15 if len(members) < 4 else 0.07, linewidth=0)
            panel.plot(x, y, "o", color=color, markersize=2.6, markeredgewidth=0)
            for beyond, edge, marker in ((y > high, high, "^"), (y < low, low, "v")):
                if (beyond & ~np.isnan(x)).any():
                    across = np.clip(x[beyond], low, high)
                    panel.plot(across, np.full(len(across), edge), marker, color=color, markersize=4, clip_on=False)
                    canvas.explain("off scale", marker="^", markersize=4, linestyle="")
        remark(panel, flag_lines(shown.estimates.flags[members], [layout.color(member) for member in members]), (1, 0))
        panel.set(xlim=(low, high), ylim=(low, high))
    what = str(record.data.name) if kind == "qq" else "probability"
    canvas.label_axes(f"Expected {what}", f"Observed {what}")
    return canvas.finish(f"Shading: pointwise {level * 100:g}% envelope under the fit." if level else "", layout.note)


def _range(record: RTRecord, rows: Ints, fence: float = 4.0) -> tuple[float, float]:
    """Return an axis that holds the bulk of each group's trials."""
    batch = record.data.batch
    ends = np.array([bulk(batch.group(row).x, fence) for row in rows])
    low, high = np.fmin.reduce(ends[:, 0]), np.fmax.reduce(ends[:, 1])
    left, right = padded(low, high, 0.5 if batch.holds_quantiles else 0.06)
    return (max(left, 0.0) if low > 0 else left), right


def _curve(record: RTRecord, kind: str, x: Floats, rows: Ints) -> Floats:
    curves = expected.curves_at(expected.fitted(record, rows[:, None]), x)
    # The hazard is not drawn where hardly any responses are left.
    return np.where(curves.sf > 0.005, curves.hazard, np.nan) if kind == "hazard" else getattr(curves, kind)


def _band(record: RTRecord, row: int, kind: str, x: Floats, y: Floats, level: float) -> tuple[Floats, Floats]:
    draws = getattr(expected.curves_at(expected.fitted(record, row, record.replicate_arguments(row)), x), kind)
    return bootstrap.interval_of(draws, y, level, "percentile")


def _draw_trials(
    panel: Axes, record: RTRecord, rows: Ints, colors: list[Any], kind: str, span: tuple[float, float]
) -> float:
    """Draw the data as they bear on this kind of curve. Return the height that they reach."""
    shown = record.take(rows)
    top = 0.0
    steps = shown.model.template(shown.data.batch).resolution
    steps = np.zeros(1) if steps is None else steps
    number = np.clip(2.2 * np.sqrt(np.median(shown.data.n)), 8, 50)
    width = (span[1] - span[0]) / number
    step = np.fmin.reduce(steps, initial=(span[1] - span[0]) / 4)
    for member, color in enumerate(colors):
        x, share = expected.empirical_cdf(shown, member)
        if len(x) == 0 or kind == "hazard":
            continue
        if shown.data.batch.holds_quantiles and kind == "pdf":
            panel.stairs(np.diff(share) / np.maximum(np.diff(x), 1e-300), x, fill=True, color=color, alpha=0.25)
        elif kind == "pdf":
            # Bins a whole number of timer steps wide show no beats.
            even = max(np.rint(width / step), 1) * step if step > 0 else width
            start = span[0] if step <= 0 else x[0] - step / 2 + np.floor((span[0] - x[0]) / step) * step
            edges = np.arange(start, span[1] + even, even)
            heights = np.diff(np.append(0, share)[np.searchsorted(x, edges)]) / even
            panel.stairs(heights, edges, fill=True, color=color, alpha=0.2 if len(rows) < 4 else 0.08, linewidth=0)
            top = max(top, heights.max())
        else:
            kept = _thinned(len(x))
            y = share[kept] if kind == "cdf" else 1 - share[kept]
            style = _DOTS if shown.data.batch.holds_quantiles else _STEPS
            panel.plot(x[kept], y, color=color, alpha=0.55, linewidth=0.9, markersize=4, **style)
    return top


def _thinned(size: int) -> Ints:
    """Return the ranks to draw: all of them, or for a large group both ends and an even spread between."""
    ends = np.arange(min(size, 25))
    between = np.linspace(0, size - 1, min(size, _MOST_POINTS)).round().astype(int)
    return np.unique(np.concatenate([ends, between, size - 1 - ends]))
