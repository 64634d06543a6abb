"""The numbers that formulas compute with: a double in each of several *lanes*, one lane for each row of data.

There are two kinds. Operations on `registers.Registers` write down machine code, to be run later. Operations on
`numpy_lanes.Arrays` are carried out at once, so a formula can be printed and stepped through.
"""

from __future__ import annotations

import abc
from collections.abc import Callable, Sequence
from typing import Self, TypeAlias


class Mask(abc.ABC):
    """A truth value in each lane."""

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch with `if`, `and` or `or`. Use where(), cases(), & and |.")

    @abc.abstractmethod
    def __and__(self, other: Self) -> Self: ...

    @abc.abstractmethod
    def __or__(self, other: Self) -> Self: ...

    @abc.abstractmethod
    def __xor__(self, other: Self) -> Self: ...

    @abc.abstractmethod
    def __invert__(self) -> Self: ...

    @abc.abstractmethod
    def select(self, yes: Number, no: Number) -> Lanes:
        """Return `yes` in the lanes that are true, and `no` in the others."""

    @abc.abstractmethod
    def if_any(self, compute: Callable[[], Parts], otherwise: Parts) -> Parts:
        """Return ``compute()`` in every lane if any lane is true, and else `otherwise`. An absent part is 0."""


def _arithmetic(symbol: str, swap: bool = False) -> Callable[[Lanes, Number], Lanes]:
    return lambda self, other: self.arithmetic(symbol, other, swap)


def _comparison(symbol: str) -> Callable[[Lanes, Number], Mask]:
    return lambda self, other: self.compare(symbol, other)


class Lanes(abc.ABC):
    """A double in each lane."""

    __add__ = __radd__ = _arithmetic("+")
    __mul__ = __rmul__ = _arithmetic("*")
    __sub__ = _arithmetic("-")
    __rsub__ = _arithmetic("-", swap=True)
    __truediv__ = _arithmetic("/")
    __rtruediv__ = _arithmetic("/", swap=True)
    __lt__, __le__, __gt__, __ge__ = (_comparison(symbol) for symbol in ("<", "<=", ">", ">="))

    @abc.abstractmethod
    def arithmetic(self, symbol: str, other: Number, swap: bool) -> Lanes:
        """Apply + - * or /, with `other` on the left if `swap`."""

    @abc.abstractmethod
    def compare(self, symbol: str, other: Number) -> Mask:
        """Apply < <= > or >=. A comparison with NaN is false."""

    @abc.abstractmethod
    def __neg__(self) -> Lanes: ...

    @abc.abstractmethod
    def __abs__(self) -> Lanes: ...

    @abc.abstractmethod
    def sqrt(self) -> Lanes:
        """Return the square root."""

    @abc.abstractmethod
    def exp(self) -> Lanes:
        """Return e to this power."""

    @abc.abstractmethod
    def expm1(self) -> Lanes:
        """Return exp(x) - 1."""

    @abc.abstractmethod
    def log(self) -> Lanes:
        """Return the natural logarithm."""

    def log_of_positive(self) -> Lanes:
        """Return the logarithm of a number that is known to be positive and finite, which may be cheaper."""
        return self.log()

    @abc.abstractmethod
    def like(self, number: Number) -> Lanes:
        """Return `number` in as many lanes, and of the same kind."""

    @abc.abstractmethod
    def previous_row(self, first: float) -> Lanes:
        """Return what this was in the row before. Before any row, it was `first`."""

    @abc.abstractmethod
    def loop(self, step: Step, state: Sequence[Parts], rows: Sequence[Sequence[float]]) -> list[Parts]:
        """Run `step` on the state and each row of constants in turn. The state keeps the keys that it starts with."""


Number: TypeAlias = Lanes | float
#: ``()`` is the value, ``(i,)`` a first derivative, and ``(i, j)`` with ``i <= j`` a second one.
Key: TypeAlias = tuple[int, ...]
Parts: TypeAlias = dict[Key, Number]
#: Given the state and a row of constants: the next state, and the lanes that need another turn (None for all).
Step: TypeAlias = Callable[[list[Parts], list[Lanes]], tuple[list[Parts], Mask | None]]


def polynomial(x: Lanes, coefficients: Sequence[Number]) -> Lanes:
    """Evaluate a polynomial, constant first. Estrin's pairing keeps the chain of dependent steps short."""
    if len(coefficients) == 1:
        return x.like(coefficients[0])
    pairs: list[Number] = [low + x * high for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)]
    return polynomial(x * x, [*pairs, *coefficients[2 * len(pairs) :]])
