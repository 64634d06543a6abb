"""Lanes as numpy arrays, so that a formula can be printed and stepped through, and its kernel checked."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rtfit.core.formula.jets import Jet, variables
from rtfit.core.formula.lanes import Lanes, Mask, Number, Parts, Step
from rtfit.core.runtime.arrays import Bools, Floats

Result = TypeVar("Result")

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def on_arrays(formula: Callable[..., Result], x: ArrayLike, *params: ArrayLike) -> Result:
    """Run ``formula(x, *params)`` at once on (R,) values, with derivatives in the parameters.

    Examples
    --------
    >>> from rtfit.families import gumbel
    >>> jet = on_arrays(gumbel.log_density, [450, 600], 450, 75)
    >>> jet.value
    [-5.31748811 -6.4528234 ]
    >>> as_arrays(jet, 2).gradient.round(4)
    array([[ 0.    , -0.0133],
           [ 0.0115,  0.0097]])
    """
    points, *columns = (Arrays(each) for each in np.broadcast_arrays(np.atleast_1d(x), *params))
    with np.errstate(all="ignore"):  # A formula computes both sides of a choice, and one may be NaN.
        return formula(Jet(points), *variables(columns))


class Derivatives(NamedTuple):
    """A jet in P variables at R points."""

    #: (R,)
    value: Floats
    #: (R, P)
    gradient: Floats
    #: (R, P, P)
    hessian: Floats


def as_arrays(jet: Jet, size: int) -> Derivatives:
    """Return the parts of a jet of arrays in `size` variables, with zeros for those that are absent."""

    def part(*key: int) -> Floats:
        return _values(jet.value.like(jet.parts.get(tuple(sorted(key)), 0.0)))

    gradient = np.array([part(i) for i in range(size)])
    hessian = np.array([[part(i, j) for j in range(size)] for i in range(size)])
    return Derivatives(part(), gradient.T, hessian.T)


class ArrayMask(Mask):
    """An (R,) array of booleans."""

    def __init__(self, values: Bools) -> None:
        self.values = values

    def __repr__(self) -> str:
        return str(self.values)

    def __and__(self, other: ArrayMask) -> ArrayMask:
        return ArrayMask(self.values & other.values)

    def __or__(self, other: ArrayMask) -> ArrayMask:
        return ArrayMask(self.values | other.values)

    def __xor__(self, other: ArrayMask) -> ArrayMask:
        return ArrayMask(self.values ^ other.values)

    def __invert__(self) -> ArrayMask:
        return ArrayMask(~self.values)

    def select(self, yes: Number, no: Number) -> Arrays:
        return Arrays(np.where(self.values, _values(yes), _values(no)))

    def if_any(self, compute: Callable[[], Parts], otherwise: Parts) -> Parts:
        chosen = compute() if self.values.any() else otherwise
        return {key: self.select(part, part) for key, part in chosen.items()}


class Arrays(Lanes):
    """An (R,) array of doubles."""

    def __init__(self, values: ArrayLike) -> None:
        self.values = np.asarray(values, float)

    def __repr__(self) -> str:
        return str(self.values)

    def arithmetic(self, symbol: str, other: Number, swap: bool) -> Arrays:
        operands = [self.values, _values(other)]
        return Arrays(_ARITHMETIC[symbol](*(operands[::-1] if swap else operands)))

    def compare(self, symbol: str, other: Number) -> ArrayMask:
        return ArrayMask(_COMPARISONS[symbol](self.values, _values(other)))

    def __neg__(self) -> Arrays:
        return Arrays(-self.values)

    def __abs__(self) -> Arrays:
        return Arrays(np.abs(self.values))

    def sqrt(self) -> Arrays:
        return Arrays(np.sqrt(self.values))

    def exp(self) -> Arrays:
        return Arrays(np.exp(self.values))

    def expm1(self) -> Arrays:
        return Arrays(np.expm1(self.values))

    def log(self) -> Arrays:
        return Arrays(np.log(self.values))

    def like(self, number: Number) -> Arrays:
        return Arrays(np.broadcast_to(_values(number), self.values.shape))

    def previous_row(self, first: float) -> Arrays:
        return Arrays(np.append(first, self.values[:-1]))

    def loop(self, step: Step, state: Sequence[Parts], rows: Sequence[Sequence[float]]) -> list[Parts]:
        current = list(state)
        for row in rows:
            current, unfinished = step(current, [self.like(number) for number in row])
            if isinstance(unfinished, ArrayMask) and not unfinished.values.any():
                break
        return current


def _values(number: Number) -> Any:
    return number.values if isinstance(number, Arrays) else number
