"""The coordinates that searches run in, free of the data's unit and of open limits."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rtfit.core.formula import Jet, exp, expm1
from rtfit.core.formula.kernels import chain_rule_kernel, transform_kernel
from rtfit.core.runtime.arrays import Floats
from rtfit.core.runtime.compiling import load_kernel
from rtfit.core.specification.parameters import Kind, Parameter, Transform

#: A positive parameter is sought between exp(-LOG_LIMIT) and exp(LOG_LIMIT) units.
LOG_LIMIT = math.log(1e8)
#: A shift's coordinate is u = log(1 + 1 / d), with d its distance below the data. So the limit d -> infinity is
#: the finite point u = 0, and near the data u is -log d. These are the farthest and the nearest that d may be.
SHIFT_LIMITS = (1e-5, math.log(1e9))


def to_shift(u: Jet) -> Jet:
    """Return the shift, in standard units, that has the coordinate u."""
    return -1 / expm1(u)


def from_shift(shift: Floats) -> Floats:
    """Return the coordinate of a shift in standard units."""
    return np.where(shift < 0, np.log1p(-1 / shift), np.inf)


@dataclass(frozen=True)
class _Axis:
    forward: Callable[[Jet], Jet]
    inverse: Callable[[Floats], Floats]
    limits: tuple[float, float]


_LINEAR = _Axis(lambda value: value, lambda value: value, (-math.inf, math.inf))
_AXES = {
    Kind.POSITIVE: _Axis(exp, np.log, (-LOG_LIMIT, LOG_LIMIT)),
    Kind.SHIFT: _Axis(to_shift, from_shift, SHIFT_LIMITS),
}


@functools.cache
def plain_transform(kinds: tuple[Kind, ...]) -> Transform:
    """Return the transform in which every parameter has its own coordinate."""
    axes = [_AXES.get(kind, _LINEAR) for kind in kinds]
    return Transform(
        forward=lambda *values: [axis.forward(value) for axis, value in zip(axes, values, strict=True)],
        inverse=lambda *values: [axis.inverse(value) for axis, value in zip(axes, values, strict=True)],
        direct=frozenset(range(len(axes))),
    )


def limits(parameters: Sequence[Parameter], transform: Transform) -> Floats:
    """Return how far each coordinate may go, as rows low and high. Coordinates that mix parameters are logs."""
    kinds = [parameter.kind if i in transform.direct else Kind.POSITIVE for i, parameter in enumerate(parameters)]
    return np.array([_AXES.get(kind, _LINEAR).limits for kind in kinds]).T


def scaling(parameters: Sequence[Parameter], origin: Floats, unit: Floats, typical: Floats) -> Floats:
    """Return the offsets and factors that take parameters from standard units to the data's, side by side."""
    table = np.zeros((len(unit), 2, len(parameters)))
    for i, parameter in enumerate(parameters):
        if parameter.kind in (Kind.LOCATION, Kind.SHIFT):
            table[:, 0, i] = origin
            table[:, 1, i] = unit
        elif parameter.kind is Kind.LOG_TIME:
            table[:, 0, i] = np.log(unit)
            table[:, 1, i] = 1.0
        elif parameter.kind is Kind.PROPORTION:
            table[:, 1, i] = 1.0
        elif parameter.power is not None:
            table[:, 1, i] = unit**parameter.power
        elif parameter.kind is Kind.POSITIVE:
            table[:, 1, i] = np.where(typical[:, i] > 0, typical[:, i], 1.0)
        else:  # It may be in the data's unit or in none, and it may well start at 0.
            size = np.abs(typical[:, i])
            table[:, 1, i] = np.where(size > 0, np.minimum(size, np.maximum(unit, 1)), np.minimum(unit, 1))
    return table.reshape(len(unit), 2 * len(parameters))


def to_coordinates(transform: Transform, params: Floats, scale: Floats) -> Floats:
    """Return the (S, P) coordinates of (S, P) parameters, given the rows of `scaling`."""
    size = params.shape[1]
    return np.column_stack(transform.inverse(*((params - scale[:, :size]) / scale[:, size : 2 * size]).T))


@functools.cache
def kernels(transform: Transform, size: int) -> tuple[int, int]:
    """Return the addresses of the kernels that apply a transform and its chain rule."""
    return load_kernel(transform_kernel(transform.forward, size)), load_kernel(
        chain_rule_kernel(transform.forward, size)
    )
