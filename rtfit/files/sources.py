"""Which files a path, a folder, a glob or a list stands for, and what their names say."""

import glob
import itertools
import os
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from rtfit.arguments import checks
from rtfit.arguments.messages import count, listing
from rtfit.files.identity import identity

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".asc", ".xlsx", ".parquet")
_FIELD = re.compile(r"\{([^{}]+)\}")


def find_files(source: Any, pattern: str | None, notes: list[str]) -> dict[Path, dict[str, str]]:
    """Return each file with the parts of its name. Folders and globs are sorted, and a list keeps its order."""
    found: dict[Path, dict[str, str]] = {}
    seen: dict[Hashable, Path] = {}
    for item in checks.as_list(source):
        if not isinstance(item, str | os.PathLike):
            raise TypeError(f"Give a path, a folder, a glob or a list of them, not a {type(item).__name__}.")
        taken: dict[Path, dict[str, str]]
        path = Path(item).expanduser()
        own = pattern
        if path.is_file():
            candidates = [path]
        elif path.is_dir():
            candidates = _visible(path.iterdir())
        else:
            if not own and _FIELD.search(str(path)):
                own = "/".join(itertools.dropwhile(lambda part: "{" not in part, path.parts))
            candidates = _visible(map(Path, glob.glob(_FIELD.sub("*", str(path)), recursive=True)))
        if path.is_dir() and own is None:
            taken = {each: {} for each in candidates if each.name.lower().removesuffix(".gz").endswith(SUFFIXES)}
        else:
            taken = {each: parts for each in candidates if (parts := _parts(each, own)) is not None}
        skipped = [each.name for each in candidates if each not in taken]
        why = f"fit the pattern {own!r}" if own else f"end in {', '.join(SUFFIXES)}"
        if not taken:
            if skipped:
                raise ValueError(f"{path}: no file's name does {why}. Found: {listing(skipped, 5)}.")
            raise FileNotFoundError(f"{path}: no such file, and none that matches.")
        if skipped:
            notes.append(f"Skipped {count(len(skipped), 'file')} whose name does not {why}: {listing(skipped, 5)}.")
        for each, values in taken.items():
            if (key := identity(each)) in seen:
                alias = "" if seen[key] == each else f" (also as {seen[key]})"
                notes.append(f"{each} is named twice{alias}, and was read once.")
            else:
                found[each] = values
                seen[key] = each
    if not found:
        raise ValueError("The list of files is empty.")
    return found


def short_names(paths: list[Path]) -> list[str]:
    """Return the files' names, with as much of their folders as it takes to tell them apart."""
    for depth in range(1, max(len(path.absolute().parts) for path in paths) + 1):
        names = ["/".join(path.absolute().parts[-depth:]) for path in paths]
        if len(set(names)) == len(names):
            break
    return names


def _visible(paths: Any) -> list[Path]:
    """Leave out hidden files, and the locks that Excel puts beside open ones."""
    return sorted(path for path in paths if path.is_file() and not path.name.startswith((".", "~$")))


def _parts(path: Path, pattern: str | None) -> dict[str, str] | None:
    if pattern is None:
        return {}
    pieces = _FIELD.split(pattern)
    literals = [re.escape(piece).replace(r"\*", "[^/]*") for piece in pieces[::2]]
    names = pieces[1::2]
    tail = "/".join(path.absolute().parts[-1 - pattern.count("/") :])
    shortest, longest = (re.fullmatch(field.join(literals), tail) for field in ("([^/]+?)", "([^/]+)"))
    if shortest is None or longest is None:
        return None
    if shortest.groups() != longest.groups():
        raise ValueError(f"{path.name}: the pattern {pattern!r} fits as {shortest.groups()} and as {longest.groups()}.")
    parts = dict(zip(names, shortest.groups(), strict=True))
    return parts if [parts[name] for name in names] == list(shortest.groups()) else None
