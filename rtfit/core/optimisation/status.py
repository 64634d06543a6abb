"""What became of each group's fit: as flags, as words, and as QMPE's exit code."""

import enum

import numpy as np
from numpy.typing import NDArray

from rtfit.core.optimisation import newton
from rtfit.core.runtime.arrays import Ints


class Flag(enum.IntEnum):
    """The bits below 512 are QMPE's exit code. Its bits 4, 8 and 16 say which parameter is at a bound."""

    SINGULAR_HESSIAN = newton.SINGULAR
    MAX_ITERATIONS = newton.UNFINISHED
    FAILED = newton.FAILED
    TOO_FEW = 256
    AT_BOUND = 512
    UNBOUNDED = 1024
    EMBEDDED = 2048
    SEPARATED = 4096
    EXTRAPOLATED = 8192
    UNIDENTIFIED = 16384
    MISFIT = 32768
    #: Goes with UNIDENTIFIED where the data do not bound what follows from the parameters either.
    WILD_MOMENTS = 65536
    #: Goes with UNIDENTIFIED where a psychometric function hardly changes.
    FLAT_CURVE = 131072
    #: A posterior whose Monte-Carlo error stayed large.
    IMPRECISE = 262144


class ParameterFlag(enum.IntEnum):
    """Which of a group's parameters its status is about."""

    AT_LOW_BOUND = 1
    AT_HIGH_BOUND = 2
    UNIDENTIFIED = 4


#: The bits that say that the first parameter is at a bound, and that any of the first three is.
FIRST_AT_BOUND, WHICH_AT_BOUND = 4, 4 | 8 | 16
#: In the order in which a status lists them.
WORDS = {
    "at_bound": Flag.AT_BOUND,
    "singular_hessian": Flag.SINGULAR_HESSIAN,
    "max_iterations": Flag.MAX_ITERATIONS,
    "unbounded": Flag.UNBOUNDED,
    "embedded": Flag.EMBEDDED,
    "misfit": Flag.MISFIT,
    "unidentified": Flag.UNIDENTIFIED,
    "separated": Flag.SEPARATED,
    "extrapolated": Flag.EXTRAPOLATED,
    "imprecise": Flag.IMPRECISE,
    "too_few": Flag.TOO_FEW,
    "failed": Flag.FAILED,
}
#: Any of these makes a status other than "ok".
FLAGGED = sum(WORDS.values())


def exit_codes(flags: Ints) -> Ints:
    """Return QMPE's exit code for each group's flags."""
    return flags & (Flag.AT_BOUND - 1)


def words(flags: Ints) -> NDArray[np.object_]:
    """Return each group's status, as text."""
    distinct, positions = np.unique(flags, return_inverse=True)
    texts = [",".join(word for word, flag in WORDS.items() if value & flag) or "ok" for value in distinct]
    return np.array(texts, dtype=object)[positions]
