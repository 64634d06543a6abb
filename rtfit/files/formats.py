"""From one file, of any format, to its table."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from rtfit.arguments.messages import listing, unknown
from rtfit.files import decoding, eprime, grid, table, values
from rtfit.files.extras import require


@dataclass(frozen=True)
class Dialect:
    """The keywords of `rtfit.read` that say how a file is written."""

    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header: Any = "auto"
    sheet: str | None = None
    text: tuple[str, ...] = ()
    footer: int | None = None


def read_file(path: Path, dialect: Dialect, notes: list[str]) -> pd.DataFrame:
    suffix = path.suffix.lower()
    decimal = dialect.decimal
    if suffix == ".parquet":
        require("pyarrow", "parquet")
        frame = pd.read_parquet(path)
        return frame.reset_index(drop=frame.index.names == [None])
    if suffix in (".xlsx", ".xlsm"):
        found = table.find_table(_sheet(path, dialect, notes), dialect.header, dialect.footer, notes)
    elif eprime.is_log(text := decoding.read_text(path, dialect.encoding, notes)):
        found = eprime.read_log(text, notes)
    else:
        cells = grid.split_cells(text, dialect.sep, decimal, notes)
        found = table.find_table(cells, dialect.header, dialect.footer, notes)
    return values.plain_numbers(found, decimal, dialect.text, notes)


def _sheet(path: Path, dialect: Dialect, notes: list[str]) -> pd.DataFrame:
    require("openpyxl", "excel")
    try:
        book = pd.ExcelFile(path, engine="openpyxl")
    except Exception as error:  # openpyxl raises whatever its zip and XML parsers do.
        raise ValueError(f"it is not an Excel workbook ({error}).") from None
    with book:
        if dialect.sheet is None and len(book.sheet_names) > 1:
            notes.append(f"only the first of its sheets ({listing(book.sheet_names)}) was read; choose with sheet=")
        if dialect.sheet is not None and dialect.sheet not in book.sheet_names:
            raise unknown("sheet", dialect.sheet, book.sheet_names)
        cells = pd.read_excel(book, dialect.sheet or 0, header=None, dtype=object, na_filter=False)

    def spelled(cell: Any) -> str:
        """Write a number so that its decimal mark cannot be taken for one between thousands."""
        if not isinstance(cell, float):
            return str(cell)
        return re.sub(r"^(-?[1-9]\d*\.\d{3})$", r"\g<1>0", repr(cell)).replace(".", dialect.decimal or ".")

    text = cells.map(spelled).astype(object)
    for name in dialect.text:
        for column in cells.columns[(text == name).any()]:
            text[column] = cells[column].map(str).astype(object)
    return text.set_axis(cells.index + 1)
