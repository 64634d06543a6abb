"""Find the table in a grid of cells: its header, and the lines above and below that are not trials."""

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from rtfit.arguments.messages import count
from rtfit.frames.columns import MISSING_TEXT

_NUMBER = re.compile(r"\[?[+\-\N{MINUS SIGN}]?[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?\]?")
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|mean|median|average|count|end|summe|gesamt|mittelwert)\b|extraInfo|# ", re.IGNORECASE
)
_MISS = re.compile(r"time.?out|miss|no.?resp|error|too ", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].+[)\]]|[-%#]+|m?s(ecs?)?|(milli)?seconds|px|deg|Hz")
_HEAD, _SAMPLE, _FOOT = 200, 500, 25


def find_table(grid: pd.DataFrame, header: Any, footer: int | None, notes: list[str]) -> pd.DataFrame:
    """Return the rows of trials under their column names, as text, with the line numbers as the index."""
    grid = pd.DataFrame({name: _stripped(grid[name]) for name in grid}, index=grid.index)
    grid = grid[(grid != "").any(axis=1)]
    if grid.empty:
        raise ValueError("it is empty.")
    sample = grid.iloc[:_SAMPLE].to_numpy()
    is_number = np.vectorize(lambda cell: bool(_NUMBER.fullmatch(cell)), otypes=[bool])(sample)
    is_text = ~is_number & np.vectorize(lambda cell: cell.lower() not in MISSING_TEXT, otypes=[bool])(sample)
    # Most rows that hold a number are trials. Titles, which may hold one too, come first.
    with_numbers = np.flatnonzero(is_number.any(axis=1)) if is_number.any() else np.arange(len(sample))
    lower = with_numbers[min(len(with_numbers) // 3, _HEAD) :]
    numeric = is_number[lower].any(axis=0) & (is_number[lower].sum(axis=0) >= is_text[lower].sum(axis=0))

    if header == "auto":
        row = _header_row(sample, is_number, is_text, numeric, (sample[lower] != "").any(axis=0))
    elif header is not None and header not in grid.index:
        raise ValueError(f"header={header} names a line that is empty or not there. Lines count from 1.")
    else:
        row = None if header is None else list(grid.index).index(header)
    first = row + 1 if row is not None else 0
    if row is None and header == "auto":
        first = int((is_number[:, numeric].sum(axis=1) >= is_text[:, numeric].sum(axis=1).clip(1)).argmax())
        notes.append("it seems to have no header, so its columns are col1, col2, ...; if it has one, pass header=")
    if above := (first if row is None else row):
        notes.append(f"{count(above, 'line')} above the table {'was' if above == 1 else 'were'} skipped")

    names = [""] * grid.shape[1] if row is None else list(sample[row])
    body = grid.iloc[first:]
    if row is not None and len(body) > 2 and _is_units(sample[first], is_number[first], numeric):
        notes.append(
            f"line {body.index[0]} ({' '.join(sample[first]).strip()[:40]!r}) was taken for units, and skipped"
        )
        body = body.iloc[1:]
    end = _footer_start(body) if footer is None else max(len(body) - footer, 0)
    if footer is None and end < len(body):
        text = " ".join(body.iloc[end]).strip()[:40]
        notes.append(
            f"line {body.index[end]} ({text!r}) and all below it was taken for a footer; to keep it, pass footer=0"
        )
    body = body.iloc[:end]
    repeated = (body == names).all(axis=1)
    if repeated.any():
        notes.append(f"the header is repeated on line {repeated.idxmax()}, and its repeats were skipped")
    return _named(body[~repeated], names, notes)


def _stripped(cells: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(cells)
    return pd.Series(np.array([*(cell.strip() for cell in distinct), ""], object)[codes], cells.index, object)


def _header_row(sample: Any, is_number: Any, is_text: Any, numeric: Any, used: Any) -> int | None:
    """Return the last row above the trials that has different words over the columns, those of numbers too."""
    words = is_text[:, numeric].sum(axis=1)
    filled = (sample != "").sum(axis=1)
    like_data = (is_number[:, numeric].sum(axis=1) > words) & (filled >= np.median(filled))
    end = min(_HEAD, int(np.searchsorted(np.cumsum(like_data), 2)), len(sample))
    named: list[int] = []
    for row, cells in enumerate(sample[:end]):
        unnamed = int(cells[0] == "" or 1 < filled[row] < used.sum())  # Row numbers often have no name.
        below = sample[row + 1 :][(sample[row + 1 :] != cells).any(axis=1)]
        recurs = (is_text[row] & (below == cells).any(axis=0)).any() and (is_number[row].any() or not numeric.any())
        names_most = len(set(cells[cells != ""])) + unnamed >= 0.75 * used.sum()
        names_numbers = 2 * words[row] + unnamed >= numeric.sum() and (words[row] or not numeric.any())
        if names_most and names_numbers and not recurs and not (named and _is_units(cells, is_number[row], numeric)):
            named.append(row)
    if not numeric.any():
        return max(named, key=lambda row: filled[row], default=0)
    # Below a header, a row that names fewer of the numbers' columns is a trial with a word for a number.
    fullest = [
        row for row in named if words[row] == max(words[named]) and not any(map(_MISS.match, sample[row, numeric]))
    ]
    return fullest[-1] if fullest else named[0] if named else None


def _is_units(cells: Any, is_number: Any, numeric: Any) -> bool:
    return not is_number.any() and "rt" not in map(str.lower, cells) and any(map(_UNIT.fullmatch, cells[numeric]))


def _footer_start(body: pd.DataFrame) -> int:
    """Return where the trials end. A footer's rows begin with words that no trial has in that column."""
    cells = body.to_numpy()
    start = len(body)
    top = cells[: min(_SAMPLE, len(cells) // 2 + 1)]
    numeric = np.array([any(map(_NUMBER.fullmatch, column)) for column in top.T], bool)
    usual = (cells[:_SAMPLE] != "").mean(axis=0) > 0.5
    for row in range(len(body) - 1, max(len(body) - _FOOT, 0), -1):
        present = cells[row] != ""
        place = int(present.argmax())
        label = cells[row, place]
        above = cells[:row, place]
        sparse = present.sum() < usual.sum()
        if _NUMBER.fullmatch(label) or label.lower() in MISSING_TEXT or (above == label).any():
            lone_total = present.sum() == 1 < usual.sum() and place > 0 and (cells[:row, 0] != "").all()
            return row if lone_total and row == len(body) - 1 else start
        if _MISS.match(label):
            break
        kinds = len(set(above[:_SAMPLE])) <= len(above[:_SAMPLE]) / 2 + 1
        summary = _SUMMARY.match(label) and (sparse or kinds or numeric[place])
        sentence = present.sum() == 1 and re.search(r"[\s:]", label) and (sparse or numeric[place])
        word_over_numbers = numeric[0] and usual.sum() > 1 and not (present & ~numeric).any()
        if summary or (place == 0 and (sentence or word_over_numbers)):
            start = row
    return start


def _named(body: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    filled = (body != "").to_numpy()
    width = max((place + 1 for place, name in enumerate(names) if name), default=len(names))
    surplus = filled[:, width:].any(axis=1)
    if surplus.any():
        if not (filled[:, width].all() and not filled[:, width + 1 :].any() and body.iloc[:, 0].is_unique):
            raise ValueError(f"line {body.index[int(surplus.argmax())]} has more cells than the header's {width}.")
        if body.iloc[:, 0].tolist() != [str(number) for number in range(1, len(body) + 1)]:
            raise ValueError(f"every line has one cell more than the header's {width}. Add the missing name.")
        notes.append("its header is one name short, so the first column was taken for row numbers, as R writes them")
        names = ["", *names[:-1]]
    named = [place for place, name in enumerate(names) if name]
    gaps = [place for place in range(min(named, default=width), width) if not names[place]]
    ragged = (filled != filled[:1]).any() and filled[:, gaps].any()
    if ragged and (filled.sum(axis=1) == len(named)).all():  # Runs of tabs, that only align the columns.
        body = pd.DataFrame(body.to_numpy()[filled].reshape(len(body), -1), body.index, dtype=object)
        names = [names[place] for place in named]
        filled = np.ones(body.shape, bool)
    columns: dict[str, Any] = {}
    for place, name in enumerate(names):
        if name or filled[:, place].any():
            wanted = name or f"col{place + 1}"
            spellings = itertools.chain([wanted], (f"{wanted}.{number}" for number in itertools.count(1)))
            unique = next(spelling for spelling in spellings if spelling not in columns)
            if unique != wanted:
                notes.append(f"a second column {wanted!r} was named {unique!r}")
            columns[unique] = body.iloc[:, place]
    return pd.DataFrame(columns, index=body.index)
