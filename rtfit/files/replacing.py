"""Replace a set of output files all together or not at all, and never an input."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rtfit.files.identity import same_file


def check_target(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that cannot be written, before any time is spent on what goes into it."""
    if path.is_dir():
        raise ValueError(f"{path} cannot be written: it is a folder.")
    if not path.parent.is_dir():
        raise ValueError(f"{path} cannot be written: its folder does not exist.")
    if (same := same_file(path, inputs)) is not None:
        alias = "" if same == path else f" ({same})"
        raise ValueError(f"{path} is one of the input files{alias}, and will not be overwritten. Choose another name.")
    if path.exists():
        with _blaming([path]):
            os.close(os.open(path, os.O_RDWR))  # This changes nothing. Windows refuses it while Excel has the file.
    with _blaming([path], denied="Choose a folder that you may write to."):
        probe = _hidden_beside(path)
        probe.touch(exist_ok=False)
        probe.unlink()


@contextlib.contextmanager
def replacing(*paths: Path) -> Iterator[list[Path]]:
    """Yield drafts to write to. They take the places of `paths` only if all goes well."""
    for path in paths:
        check_target(path)
    drafts = [_hidden_beside(path) for path in paths]
    try:
        with _blaming(paths):
            yield drafts
        for draft, path in zip(drafts, paths, strict=True):
            with contextlib.suppress(OSError):  # There may be no old file, and some disks have no permissions.
                shutil.copymode(path, draft)
        _put_in_place(drafts, paths)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


def _put_in_place(drafts: Sequence[Path], paths: Sequence[Path]) -> None:
    """Move every old file aside before any new one arrives, so that even a crash leaves no new one beside an old."""
    # One file alone is replaced in a single step, which needs no way back.
    backups = {path: _hidden_beside(path) for path in paths if os.path.lexists(path) and len(paths) > 1}
    arrivals = []
    try:
        for path, backup in backups.items():
            with _blaming([path]):
                path.replace(backup)
        for draft, path in zip(drafts, paths, strict=True):
            arrivals.append((draft, path))
            with _blaming([path]):
                draft.replace(path)
    except BaseException:
        if len(paths) > 1:
            _take_back([path for draft, path in arrivals if not draft.exists()], backups)
        raise
    for backup in backups.values():
        backup.unlink()


def _take_back(new: Sequence[Path], backups: dict[Path, Path]) -> None:
    try:
        for path in new:
            path.unlink()
        for path, backup in backups.items():
            if os.path.lexists(backup):
                backup.replace(path)
    except OSError as error:
        kept = [f" The old {path} is now called {backup}." for path, backup in backups.items() if backup.exists()]
        raise OSError(f"The outputs could be neither written nor put back as they were.{''.join(kept)}") from error


def _hidden_beside(path: Path) -> Path:
    return path.with_name(f".rtfit-{secrets.token_hex(6)}{path.suffix}")


@contextlib.contextmanager
def _blaming(
    paths: Sequence[Path],
    denied: str = "Close it if it is open in Excel or another program, and check that it is not read-only.",
) -> Iterator[None]:
    """Report a fault of the disk under the names that the user gave, not under a draft's."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        is_denied = isinstance(error, PermissionError) or error.errno == errno.EBUSY
        remedy = denied if is_denied else "Check the disk, or write somewhere else."
        raise OSError(f"{' and '.join(map(str, paths))} cannot be written ({cause}). {remedy}") from error
