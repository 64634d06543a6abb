"""Numbers that carry their first and second derivatives (forward-mode differentiation).

Derivatives that are known to be zero are absent, so they cost nothing in the compiled code.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from rtfit.core.formula.lanes import Key, Lanes, Mask, Number, Parts


class Jet:
    """A value with its derivatives in the variables being differentiated."""

    def __init__(self, value: Lanes, derivatives: Parts | None = None) -> None:
        self.value = value
        self.derivatives = derivatives or {}

    def __repr__(self) -> str:
        return f"Jet({self.value!r}, derivatives={self.derivatives!r})"

    @property
    def parts(self) -> Parts:
        """The value and the derivatives, by key."""
        return {(): self.value, **self.derivatives}

    def __add__(self, other: Operand) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.derivatives)
        return Jet(self.value + other.value, _collect([*self.derivatives.items(), *other.derivatives.items()]))

    def __neg__(self) -> Jet:
        return Jet(-self.value, {key: -part for key, part in self.derivatives.items()})

    def __sub__(self, other: Operand) -> Jet:
        return self + -other

    def __rsub__(self, other: float) -> Jet:
        return -self + other

    def __mul__(self, other: Operand) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value * other, dict(self._scaled(other)))
        terms = [*self._scaled(other.value), *other._scaled(self.value), *_mixed(self, other)]
        return Jet(self.value * other.value, _collect(terms))

    def __truediv__(self, other: Operand) -> Jet:
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> Jet:
        inverse = 1 / self.value
        square = inverse * inverse
        return self.through(inverse, -square, 2 * square * inverse) * other

    def __pow__(self, power: int) -> Jet:
        if power != 2:
            raise ValueError("A formula can only square. Write other powers with exp() and log().")
        return self.through(self.value * self.value, 2 * self.value, 2.0)

    def __abs__(self) -> Jet:
        return self * Jet((self.value < 0).select(-1.0, 1.0))

    __radd__ = __add__
    __rmul__ = __mul__

    def __lt__(self, other: Operand) -> Mask:
        return self.value < _value(other)

    def __gt__(self, other: Operand) -> Mask:
        return self.value > _value(other)

    def through(self, value: Lanes, slope: Number, curvature: Number) -> Jet:
        """Apply a function, given its value and its two derivatives here: the chain rule."""
        return compose(Jet(value, {(0,): slope, (0, 0): curvature}), [self])

    def _scaled(self, factor: Number) -> list[tuple[Key, Number]]:
        return [(key, part * factor) for key, part in self.derivatives.items()]

    def _first(self) -> list[tuple[int, Number]]:
        return sorted((key[0], part) for key, part in self.derivatives.items() if len(key) == 1)


Operand: TypeAlias = Jet | float


def variables(values: Iterable[Lanes]) -> list[Jet]:
    """Return the jets in which derivatives are to be taken."""
    return [Jet(value, {(index,): 1.0}) for index, value in enumerate(values)]


def all_keys(count: int) -> list[Key]:
    """Return the keys of a jet in `count` variables with no derivative absent."""
    return [(), *((i,) for i in range(count)), *itertools.combinations_with_replacement(range(count), 2)]


def from_parts(parts: Parts) -> Jet:
    """Return the jet that has these parts."""
    value = parts[()]
    assert isinstance(value, Lanes)
    return Jet(value, {key: part for key, part in parts.items() if key})


def compose(outer: Jet, arguments: Sequence[Jet]) -> Jet:
    """Turn the derivatives of `outer` in its `arguments` into derivatives in their variables."""
    terms: list[tuple[Key, Number]] = []
    for key, part in outer.derivatives.items():
        first, last = arguments[key[0]], arguments[key[-1]]
        if len(key) == 1:
            terms += first._scaled(part)
        elif key[0] == key[1]:
            pairs = itertools.combinations_with_replacement(first._first(), 2)
            terms += [((i, j), part * left * right) for (i, left), (j, right) in pairs]
        else:
            terms += [(pair, part * product) for pair, product in _mixed(first, last)]
    return Jet(outer.value, _collect(terms))


def locally(function: Callable[..., Jet], *arguments: Jet) -> Jet:
    """Call `function`, differentiating in its arguments alone: cheaper, when it is long and they are few."""
    if not any(argument.derivatives for argument in arguments):
        return function(*arguments)
    return compose(function(*variables(argument.value for argument in arguments)), arguments)


def where(condition: Mask, yes: Operand, no: Operand) -> Jet:
    """Choose in each lane. A NaN on the side that is not chosen does no harm."""
    left, right = _parts(yes), _parts(no)
    return from_parts({key: condition.select(left.get(key, 0.0), right.get(key, 0.0)) for key in left | right})


def cases(condition: Mask, yes: Callable[[], Operand], no: Callable[[], Operand]) -> Jet:
    """Choose as `where` does, but compute a side only when some lane needs it."""
    first = _if_any(condition, yes, 0.0)

    def with_second() -> Jet:
        second = no()
        return _if_any(condition, lambda: where(condition, first, second), second)

    return _if_any(~condition, with_second, first)


def fold(
    step: Callable[..., Sequence[Jet]],
    state: Sequence[Jet],
    rows: Sequence[Sequence[float]],
    inputs: Sequence[Jet],
    unfinished: Callable[..., Mask] | None = None,
) -> list[Jet]:
    """Run ``state = step(*state, *row)`` over a table of constants, as a loop.

    `inputs` are the jets that `step` reads besides its state. The loop ends early once ``unfinished(*state)``
    holds in no lane.
    """
    indices = [key[-1] for jet in (*state, *inputs) for key in jet.derivatives]
    keys = all_keys(max(indices, default=-1) + 1)

    def turn(current: list[Parts], row: list[Lanes]) -> tuple[list[Parts], Mask | None]:
        stepped = step(*map(from_parts, current), *map(Jet, row))
        return [jet.parts for jet in stepped], None if unfinished is None else unfinished(*stepped)

    start = [{key: jet.parts.get(key, 0.0) for key in keys} for jet in state]
    return [from_parts(parts) for parts in state[0].value.loop(turn, start, rows)]


def previous(jet: Jet, first: float) -> Jet:
    """Return what `jet` was in the row before. Before any row, it was the constant `first`."""
    return from_parts(
        {key: jet.value.like(part).previous_row(0.0 if key else first) for key, part in jet.parts.items()}
    )


def _if_any(condition: Mask, compute: Callable[[], Operand], otherwise: Operand) -> Jet:
    return from_parts(condition.if_any(lambda: _parts(compute()), _parts(otherwise)))


def _parts(operand: Operand) -> Parts:
    return operand.parts if isinstance(operand, Jet) else {(): operand}


def _mixed(first: Jet, second: Jet) -> list[tuple[Key, Number]]:
    """Return the terms that two gradients give to the Hessian of a product."""
    pairs = itertools.product(first._first(), second._first())
    return [((min(i, j), max(i, j)), (2 * a if i == j else a) * b) for (i, a), (j, b) in pairs]


def _collect(terms: Iterable[tuple[Key, Number]]) -> Parts:
    total: Parts = {}
    for key, term in terms:
        total[key] = total[key] + term if key in total else term
    return total


def _value(operand: Operand) -> Number:
    return operand.value if isinstance(operand, Jet) else operand
