"""Read each file, and stack them into one frame."""

import collections
import itertools
from typing import Any

import numpy as np
import pandas as pd

from rtfit.arguments.messages import listing, unknown
from rtfit.files import sources, values
from rtfit.files.formats import Dialect, read_file
from rtfit.frames.columns import rt_candidates


def stack(source: Any, pattern: str | None, dialect: Dialect, notes: list[str]) -> pd.DataFrame:
    files = sources.find_files(source, pattern, notes)
    names = sources.short_names(list(files))
    tables = []
    remarks = collections.defaultdict(list)
    for name, path in zip(names, files, strict=True):
        own: list[str] = []
        try:
            tables.append(read_file(path, dialect, own))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        for note in own + ["it has no rows"] * tables[-1].empty:
            remarks[note].append(name)
    notes += [f"{listing(where, 5)}: {note}." for note, where in remarks.items()]

    owner = np.repeat(np.arange(len(tables)), [len(each) for each in tables])
    is_text = [path.suffix.lower() != ".parquet" for path in files]
    body = _joined(tables, is_text, owner, dialect.text, notes)
    labels = {}
    for part in dict.fromkeys(itertools.chain(*files.values())):
        cells = pd.Series([parts.get(part, "") for parts in files.values()], dtype=object)
        labels[part] = _typed(part, cells, dialect.text, notes).take(owner).reset_index(drop=True)
        if part in body and not labels[part].astype(str).equals(body.pop(part).astype(str)):
            raise ValueError(
                f"The files have a column {part!r} that differs from their names. Rename it in the pattern."
            )
    for name in dialect.text:
        if name not in body and name not in labels:
            raise unknown("column", name, [*labels, *body])
    notes += _differing_columns(names, tables) + _differing_units(names, body, owner)
    file = "file"
    while file in body or file in labels:
        file += "_"
    front = pd.DataFrame({file: pd.Series(names).take(owner).reset_index(drop=True), **labels})
    return pd.concat([front, body], axis=1)


def _typed(name: Any, cells: pd.Series, text: tuple[str, ...], notes: list[str]) -> pd.Series:
    if name in text:
        return values.labels(cells)
    column = values.typed(cells)
    if column.dtype.kind == "f" and not rt_candidates(pd.Index([name])):
        notes += [
            f"{first!r} and {second!r} in {name!r} were read as one number. If they are labels, name it in text=."
            for first, second in values.merged(cells)[:1]
        ]
    return column


def _joined(
    tables: list[pd.DataFrame], is_text: list[bool], owner: Any, text: tuple[str, ...], notes: list[str]
) -> pd.DataFrame:
    """Stack the tables. Text is typed after stacking, so that a column is read alike in every file."""
    order = list(dict.fromkeys(name for each in tables for name in each))
    placed = [each.set_axis(np.arange(len(each)) + np.searchsorted(owner, i)) for i, each in enumerate(tables)]
    parts = [each for each, as_text in zip(placed, is_text, strict=True) if not as_text]
    if any(is_text):
        cells = pd.concat([each for each, as_text in zip(placed, is_text, strict=True) if as_text]).astype(object)
        parts.append(pd.DataFrame({name: _typed(name, cells[name], text, notes) for name in cells}))
    return pd.concat(parts).sort_index()[order].reset_index(drop=True)


def _differing_columns(names: list[str], tables: list[pd.DataFrame]) -> list[str]:
    kinds = collections.defaultdict(list)
    for name, each in zip(names, tables, strict=True):
        kinds[frozenset(each.columns)].append(name)
    usual = max(kinds, key=lambda columns: len(kinds[columns]))
    lines = []
    for columns, where in kinds.items():
        sides = {"lacks": usual - columns, "also has": columns - usual}
        if differences := [f"{verb} {listing(sorted(side, key=str), 6)}" for verb, side in sides.items() if side]:
            lines.append(f"{listing(where, 5)}: compared with {kinds[usual][0]!r}, it {' and '.join(differences)}.")
    return lines


def _differing_units(names: list[str], body: pd.DataFrame, owner: Any) -> list[str]:
    lines = []
    named = rt_candidates(body.columns)
    for column in named or [str(name) for name in body if body[name].dtype.kind == "f"]:
        rts = pd.to_numeric(body[column], errors="coerce") if body[column].dtype.kind != "m" else pd.Series(dtype=float)
        medians = rts[rts > 0].groupby(pd.Series(owner)).median()
        ceiling = np.inf if named else min(5000 * medians.min(), 30_000)  # Other columns have to look like times.
        if 100 * medians.min() < medians.max() < ceiling:
            small = medians < np.sqrt(medians.max() * medians.min())
            seconds, ms = ([names[i] for i in medians.index[side]] for side in (small, ~small))
            lines.append(f"{column!r} looks like seconds in {listing(seconds, 5)}, but like ms in {listing(ms, 5)}.")
    return lines
