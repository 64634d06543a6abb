"""``ddf.rt`` for Dask DataFrames, whichever of rtfit and Dask is imported first, and without importing Dask."""

import functools
import importlib.abc
import importlib.util
import sys
from typing import Any

from rtfit.api import verbs

_MODULE = "dask.dataframe"


class _Descriptor:
    def __get__(self, frame: Any, owner: type | None = None) -> Any:
        if frame is None:
            return verbs.Verbs
        if "rt" in vars(frame):
            return vars(frame)["rt"]
        if "rt" not in frame.columns:
            return verbs.Bare(frame)
        column = frame["rt"]
        kind = sys.modules[_MODULE].Series if column.ndim == 1 else sys.modules[_MODULE].DataFrame
        return verbs.lend(column, kind, functools.partial(_unless_changed, frame))

    def __set__(self, frame: Any, values: Any) -> None:
        """Dask itself assigns to a column that exists, so this is an ordinary attribute."""
        vars(frame)["rt"] = values


def _unless_changed(frame: Any, column: Any) -> Any:
    """Return the frame if the column is still its own. Lazy rows cannot be matched up in any other case."""
    if "rt" not in frame.columns or frame["rt"].__dask_keys__() != column.__dask_keys__():
        raise ValueError(
            "This column was taken from its Dask frame earlier, and one of them has changed since. "
            "Make the change in the frame, and call the method on ddf.rt again."
        )
    return frame


class _AfterImport(importlib.abc.MetaPathFinder):
    """Lets the usual finders find Dask's module, and adds the accessor once it has run."""

    def __init__(self) -> None:
        self.asking = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != _MODULE or self.asking:
            return None
        self.asking = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.asking = False
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_and_register(module: Any) -> None:
                execute(module)
                if module.__name__ == _MODULE:
                    register()

            spec.loader.exec_module = execute_and_register
        return spec


def register() -> None:
    if hasattr(sys.modules.get(_MODULE), "DataFrame"):
        sys.modules[_MODULE].DataFrame.rt = _Descriptor()
    else:
        sys.meta_path.insert(0, _AfterImport())
