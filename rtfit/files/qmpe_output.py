"""QMPE's two output files: ``.par``, with a line for each cell, and ``.oe``, with one for each statistic."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

from rtfit.core.optimisation.status import Flag
from rtfit.files.qmpe_input import number, numbered_lines
from rtfit.files.replacing import replacing

#: The order of the parameters, where it is not rtfit's.
ORDER = {"lognormal": ["shift", "sigma", "mu"]}
UNNAMED = ["p1", "p2", "p3"]
COUNTS = ["cell", "statistic_type", "n", "n_statistics", "exit_code", "iterations"]
OE_COLUMNS = ["cell", "prob", "observed", "expected", "loglik"]


def par_columns(names: list[str]) -> list[str]:
    pairs = [f"corr_{first}_{second}" for first, second in itertools.combinations(names, 2)]
    return [*COUNTS, *names, *(f"se_{name}" for name in names), *pairs, "loglik", "L0", "L1", "mean", "sd"]


def write(stem: Path, par: pd.DataFrame, oe: pd.DataFrame) -> None:
    """Write both files in fixed-width fields. As the manual has it, a value that is missing is written as 0."""
    with replacing(*targets(stem)) as drafts:
        for draft, table, integers in zip(drafts, (par, oe), (len(COUNTS), 1), strict=True):
            fields = ["%9d"] * integers + ["%18.10E"] * (table.shape[1] - integers)
            np.savetxt(draft, np.nan_to_num(table.to_numpy(float), posinf=1e99, neginf=-1e99), fields)


def targets(stem: Path) -> list[Path]:
    return [stem.with_name(stem.name + suffix) for suffix in (".par", ".oe")]


def read_par(path: Path, names: list[str]) -> pd.DataFrame:
    """Read a ``.par`` file, with NaN for the zeros that stand for missing values."""
    every = par_columns([*names, *UNNAMED[len(names) :]])
    table = _read(path, every, len(COUNTS))
    table.loc[table.exit_code.to_numpy() & (Flag.FAILED | Flag.TOO_FEW) > 0, every[len(COUNTS) : -2]] = np.nan
    unknown = {name: ~(table[f"se_{name}"] > 0) for name in names}
    for name in names:
        table.loc[unknown[name], f"se_{name}"] = np.nan
    for first, second in itertools.combinations(names, 2):
        table.loc[unknown[first] | unknown[second], f"corr_{first}_{second}"] = np.nan
    return table[par_columns(names)]


def read_oe(path: Path) -> pd.DataFrame:
    return _read(path, OE_COLUMNS, 1)


def _read(path: Path, columns: list[str], integers: int) -> pd.DataFrame:
    rows = []
    for line, text in numbered_lines(path):
        if not (words := text.split()):
            continue
        row = [number(word) for word in words]
        # Fortran fills a field with stars when the value does not fit it.
        unread = [word for word, value in zip(words, row, strict=True) if np.isnan(value)]
        wrong = [word for word in unread if word.strip("*").lower() not in ("", "nan")]
        if len(row) != len(columns) or wrong or np.isnan(row[:integers]).any():
            found = repr(wrong[0]) if wrong else f"{len(row)} fields"
            raise ValueError(f"{path}, line {line}: expected {len(columns)} numbers, and found {found}.")
        rows.append(row)
    return pd.DataFrame(rows, columns=columns, dtype=float).astype(dict.fromkeys(columns[:integers], np.int64))
