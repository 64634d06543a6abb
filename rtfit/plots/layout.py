"""Which groups a figure shows, in which panel and in which colour."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps

from rtfit.arguments import checks
from rtfit.arguments.messages import count, unknown
from rtfit.core.runtime.arrays import Ints
from rtfit.frames.groups import Keys

#: Okabe and Ito's colours, which stay apart in every common colour blindness. Their yellow is too pale for lines.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_MOST_COLORS = 24
_CHOOSE = "Choose with page= or where=."
PANELS, MOST_PANELS, MOST_GROUPS = 12, 100, 1000


@dataclass(frozen=True)
class View:
    """The keywords that every plot takes."""

    color: Any = None
    panels: Any = None
    where: Mapping[Any, Any] | None = None
    page: int = 1
    per_page: int | None = None
    ax: Any = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "View":
        for name in keywords:
            if name not in cls.__dataclass_fields__:
                raise unknown("plot keyword", name, cls.__dataclass_fields__)
        return cls(**keywords)


@dataclass(frozen=True)
class Layout:
    #: The groups on this page, and for each the index of its place (a panel, or a spot on an axis) and its colour.
    rows: Ints
    places: Ints
    colors: Ints
    place_keys: Keys
    color_keys: Keys
    #: Says what is not shown, if anything is not.
    note: str
    pages: int

    @property
    def palette(self) -> list[Any]:
        if len(self.color_keys) <= len(PALETTE):
            return list(PALETTE)
        return list(colormaps["viridis"](np.linspace(0, 0.9, len(self.color_keys))))

    def color(self, member: int | np.integer[Any]) -> Any:
        return self.palette[self.colors[member]]

    def members(self, place: int) -> Ints:
        """Return the positions, among `rows`, of the groups at a place."""
        return np.flatnonzero(self.places == place)


def arrange(keys: Keys, view: View, per_page: int = PANELS, noun: str = "panel", most: int = MOST_PANELS) -> Layout:
    """Give the colours to the group column with the fewest levels, and a place to each combination of the rest."""
    if view.where is not None and not isinstance(view.where, Mapping):
        raise TypeError("where= must be a dict from group columns to a value or a list, such as {'subj': [1, 2]}.")
    rows = keys.matching(view.where or {})
    chosen = keys.take(rows)
    place_names = None if view.panels is None else keys.check(view.panels or [])
    if view.color is None:
        color_names = _natural_colors(chosen, place_names)
    else:
        color_names = [] if view.color is False else keys.check(view.color)
    color_keys, colors = chosen.regroup(color_names)
    if len(color_keys) > _MOST_COLORS:
        raise ValueError(
            f"That needs {len(color_keys):,} colours, and the limit is {_MOST_COLORS}. "
            "Select with where=, or use color=False."
        )
    place_keys, places = chosen.regroup(keys.others(*color_names) if place_names is None else place_names)

    per_page = per_page if view.per_page is None else checks.whole("per_page", view.per_page)
    if min(per_page, len(place_keys)) > most:
        raise ValueError(f"per_page is {per_page:,}, and the limit is {count(most, noun)} on a page.")
    page = checks.whole("page", view.page)
    pages = -(-len(place_keys) // per_page)
    if page > pages:
        raise ValueError(f"There is no page {page}: this plot has {count(pages, 'page')}.")
    first, end = (page - 1) * per_page, min(page * per_page, len(place_keys))
    shown = (places >= first) & (places < end)
    if shown.sum() > MOST_GROUPS:
        raise ValueError(f"That puts {shown.sum():,} groups on a page, and the limit is {MOST_GROUPS:,}. Use where=.")
    note = f"Page {page} of {pages:,}: {noun}s {first + 1:,} to {end:,} of {len(place_keys):,}. {_CHOOSE}"
    place_keys = place_keys.take(np.arange(first, end))
    return Layout(rows[shown], places[shown] - first, colors[shown], place_keys, color_keys, note * (pages > 1), pages)


def label(keys: Keys, row: int, named: bool = False) -> str:
    """Return a group's values as the user typed them."""
    values = {name: keys.frame[name].iloc[row] for name in keys.names}
    texts = {name: "(missing)" if pd.api.types.is_scalar(v) and pd.isna(v) else str(v) for name, v in values.items()}
    return ", ".join(f"{name} = {text}" if named else text for name, text in texts.items())


def heading(keys: Keys) -> str:
    return ", ".join(map(str, keys.names))


def _natural_colors(keys: Keys, place_names: list[Hashable] | None) -> list[Hashable]:
    candidates = keys.others(*(place_names or []))
    if place_names is not None:  # Whatever shares a panel has to be told apart, if that can be done.
        few = len(keys.regroup(candidates)[0]) <= len(PALETTE)
        return candidates if few else _natural_colors(Keys(keys.frame[candidates]), None)
    # A column that the others determine, such as a participant's task, would leave one colour in each panel.
    splitting = [name for name in candidates if len(keys.regroup(keys.others(name))[0]) < len(keys)]
    levels = {name: len(keys.regroup([name])[0]) for name in reversed(splitting)}
    fewest = min(levels, key=levels.__getitem__, default=None)
    return [fewest] if levels and levels[fewest] <= len(PALETTE) else []
