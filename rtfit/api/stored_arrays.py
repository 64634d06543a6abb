"""Arrays whose pickles open under any numpy.

numpy 2 pickles an array with the name of a private module, which numpy 1.26 lacks.
"""

from collections.abc import Callable
from typing import Any

import numpy as np


class _Portable(np.ndarray[Any, Any]):
    """Is pickled as a call of numpy's public constructor, and so comes back as a plain array."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.ndarray, (self.shape, self.dtype.str, bytearray(self.tobytes()))


def portable(state: Any) -> Any:
    """Return a state that is about to be pickled, with a portable view of each array in it."""
    return _each_array(state, lambda array: array if array.dtype.kind in "OV" else array.view(_Portable))


def plain(state: Any) -> Any:
    """Undo `portable`, for a state that has been through no pickle, as in ``copy.copy``."""
    return _each_array(state, np.asarray)


def _each_array(state: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(state, np.ndarray):
        return change(state)
    if type(state) is dict:
        return {name: _each_array(value, change) for name, value in state.items()}
    if type(state) in (list, tuple):
        return type(state)(_each_array(value, change) for value in state)
    return state
