"""Whether two paths lead to one file. Their spelling cannot tell: there are links, and disks that ignore case."""

import os
from collections.abc import Hashable, Iterable
from pathlib import Path


def identity(path: Path) -> Hashable:
    """Return a value that is equal for all paths to one existing file, and for no others."""
    found = path.stat()
    if found.st_ino:
        return found.st_dev, found.st_ino
    # Some network drives number no files. There, the spelling is backed up by the size and the time of change.
    return os.fspath(path.resolve()).casefold(), found.st_size, found.st_mtime_ns


def same_file(path: Path, others: Iterable[Path]) -> Path | None:
    """Return the first of `others` that is the file at `path`, if any is."""
    if not path.exists():
        return None
    wanted = identity(path)
    return next((other for other in others if other.exists() and identity(other) == wanted), None)
