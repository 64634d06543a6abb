"""A figure's panels, labels and single legend. Users' text is never read as mathematics."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from rtfit.core.optimisation import status
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.plots.layout import Layout, heading, label

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
GREY = "0.4"


class Canvas:
    def __init__(
        self, panels: int, ax: Axes | None, columns: int | None = None, size: tuple[float, float] | None = None
    ) -> None:
        self.own = ax is None
        self.entries: list[tuple[Any, str]] = []
        self.legend_title = ""
        self.columns = columns or (panels if panels <= 3 else 2 if panels == 4 else 3 if panels <= 9 else 4)
        if ax is not None:
            if panels > 1:
                raise ValueError(
                    f"ax= holds one panel, and this plot has {panels}. Narrow it with where= or params=, "
                    "or put all groups in one panel with panels=[]."
                )
            self.axes = [ax]
            self.figure: Any = ax.figure
            return
        rows = -(-panels // self.columns)
        width, height = size or ((4.6, 3.4) if panels == 1 else (2.7, 2.15))
        self.figure = pyplot.figure(figsize=(width * self.columns + 1.4, height * rows + 0.4), layout="constrained")
        self.axes = [self.figure.add_subplot(rows, self.columns, place + 1) for place in range(panels)]
        for panel in self.axes:
            panel.spines[["top", "right"]].set_visible(False)
            panel.tick_params(labelsize=8)
            panel.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
            panel.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))

    @classmethod
    def for_groups(cls, layout: Layout, ax: Axes | None) -> "Canvas":
        """Return a titled panel for each of the layout's places, with its colours in the legend."""
        canvas = cls(len(layout.place_keys), ax)
        for place, panel in enumerate(canvas.axes if layout.place_keys.names else []):
            title = textwrap.fill(label(layout.place_keys, place, named=True).replace(" = ", "\0=\0"), 40)
            panel.set_title(title.replace("\0", " "), fontsize=9, **PLAIN)
        canvas.explain_colors(layout)
        return canvas

    def explain(self, text: str, **style: Any) -> None:
        """Add an entry to the legend, once."""
        if text not in [known for _, known in self.entries]:
            self.entries.append((Line2D([], [], **{"color": GREY, **style}), text))

    def explain_colors(self, layout: Layout, **style: Any) -> None:
        if layout.color_keys.names:
            self.legend_title = heading(layout.color_keys)
            for code in np.unique(layout.colors):
                handle = Line2D([], [], color=layout.palette[code], **style)
                self.entries.append((handle, label(layout.color_keys, code)))

    def label_axes(self, x: str, y: str | None = None) -> None:
        """Label the outer axes of the grid."""
        for place, panel in enumerate(self.axes):
            if place + self.columns >= len(self.axes):
                panel.set_xlabel(x, **PLAIN)
            if y is not None and place % self.columns == 0:
                panel.set_ylabel(y, **PLAIN)

    def finish(self, *notes: str) -> Figure:
        if self.entries:
            handles = [handle for handle, _ in self.entries]
            owner: Any
            owner, place = (self.figure, "outside right upper") if self.own else (self.axes[0], "best")
            # Labels are set afterwards, because matplotlib drops those that begin with an underscore.
            legend = owner.legend(handles, ["-"] * len(handles), loc=place, frameon=False, fontsize=9, alignment="left")
            legend.set_title(self.legend_title, {"size": 9})
            legend.get_title().update(PLAIN)
            for text, (_, words) in zip(legend.get_texts(), self.entries, strict=True):
                text.update({"text": words, **PLAIN})
        note = " ".join(filter(None, notes))
        if note and self.own:
            wrapped = textwrap.fill(note, int(self.figure.get_figwidth() * 16))
            self.figure.supxlabel(wrapped, fontsize=8, color=GREY, **PLAIN)
        elif note:
            self.axes[0].annotate(note, (0, -0.2), xycoords="axes fraction", va="top", fontsize=7, color=GREY, **PLAIN)
        return self.figure.figure


def remark(panel: Axes, lines: Sequence[tuple[str, Any]], corner: tuple[float, float]) -> None:
    """Write short coloured lines in a corner of a panel."""
    lines = list(lines) if len(lines) <= 5 else [*lines[:4], (f"and {len(lines) - 4} more", GREY)]
    right = corner[0] > 0.5
    top = corner[1] > 0.5
    for place, (text, color) in enumerate(lines):
        panel.annotate(
            text,
            corner,
            xytext=(-2 if right else 4, (-2 - 9 * place) if top else (3 + 9 * place)),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="right" if right else "left",
            va="top" if top else "bottom",
            fontsize=7,
            color=color,
            **PLAIN,
        )


def flag_lines(flags: Ints, colors: Sequence[Any], prefix: str = "") -> list[tuple[str, Any]]:
    """Return a remark for each fit whose status is not "ok"."""
    pairs = zip(status.words(flags), colors, strict=True)
    return [(f"! {prefix}{words.replace(',', ', ')}", color) for words, color in pairs if words != "ok"]


def log_axis(panel: Axes, which: str, low: float, high: float) -> None:
    """Make an axis logarithmic, with plain numbers at as many ticks as its range has room for."""
    getattr(panel, f"set_{which}scale")("log")
    axis = getattr(panel, f"{which}axis")
    decades = np.log10(high / low)
    multiples = (1,) if decades > 3 else (1, 3) if decades > 1.8 else (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=multiples, numticks=8) if decades > 0.75 else MaxNLocator(4))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def bulk(values: Floats, fence: float = 4.0) -> tuple[float, float]:
    """Return the range of the values, leaving out those more than `fence` interquartile ranges from the quartiles."""
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return np.nan, np.nan
    first, third = np.quantile(values, [0.25, 0.75], method="nearest")
    if third > first:
        values = values[(values >= first - fence * (third - first)) & (values <= third + fence * (third - first))]
    return float(values.min()), float(values.max())


def padded(low: float, high: float, share: float = 0.06) -> tuple[float, float]:
    if np.isnan(low + high):
        return 0.0, 1.0
    margin = share * (high - low) if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 0.5
    return low - margin, high + margin
