"""E-Prime's log files, which hold frames of ``key: value`` lines and no table."""

import collections

import pandas as pd


def is_log(text: str) -> bool:
    return text.lstrip().startswith("*** Header Start ***")


def read_log(text: str, notes: list[str]) -> pd.DataFrame:
    """Return a row for each innermost frame, with the values of the frames around it and of the header.

    A frame is written after the deeper ones that it contains. A key that they have too gains the outer level's
    name, as in ``Procedure[Block]``.
    """
    header: dict[str, str] = {}
    level_names: list[str] = []
    rows: dict[int, dict[str, str]] = {}
    waiting: dict[int, list[int]] = collections.defaultdict(list)
    frame: dict[str, str] | None = None
    level = 0
    opened = 0

    def close(values: dict[str, str]) -> None:
        inside = [row for depth in sorted(waiting) if depth > level for row in waiting.pop(depth)]
        name = level_names[level - 1] if 0 < level <= len(level_names) else f"Level{level}"
        taken = {key for row in inside for key in rows[row]}
        for row in inside:
            rows[row] |= {f"{key}[{name}]" if key in taken else key: value for key, value in values.items()}
        if not inside:
            rows[opened] = values
        waiting[level] += inside or [opened]

    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        key, colon, value = (part.strip() for part in line.partition(":"))
        if line in ("*** Header Start ***", "*** LogFrame Start ***"):
            frame = header if "Header" in line else {}
            opened = number
        elif line in ("*** Header End ***", "*** LogFrame End ***"):
            if frame is not None and frame is not header:
                close(frame)
            frame = None
        elif frame is None and key == "Level" and value.isdigit():
            level = int(value)
        elif frame is header and key == "LevelName":
            level_names.append(value)
        elif frame is not None and colon:
            frame[key] = value
        elif frame and line:  # A value that goes on over a line break.
            frame[next(reversed(frame))] += "\n" + line
        elif line:
            raise ValueError(f"line {number} ({line[:40]!r}) lies outside any frame of this E-Prime log.")
    if frame and frame is not header:
        notes.append(f"its last frame, from line {opened}, is cut short")
        close(frame)
    return pd.DataFrame([header | row for row in rows.values()], index=list(rows), dtype=object).fillna("")
