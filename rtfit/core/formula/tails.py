"""Tail probabilities and their weighted sums, on the log scale."""

from collections.abc import Sequence
from typing import NamedTuple

from rtfit.core.formula.functions import exp, log, log1mexp
from rtfit.core.formula.jets import Jet, where
from rtfit.core.formula.lanes import Mask


class Tail(NamedTuple):
    """The log of one tail's probability, and where that is the upper tail.

    Which tail is the formula's choice, within two rules. The other tail must follow accurately from it, so give
    the smaller one or keep a log near 0 accurate to its last digits. And as x grows, the choice may change only
    from the lower tail to the upper.
    """

    log: Jet
    upper: Mask

    def both(self) -> tuple[Jet, Jet]:
        """Return the logs of the lower tail and of the upper."""
        other = log1mexp(self.log)
        return where(self.upper, other, self.log), where(self.upper, self.log, other)


def log_weighted_sum(weights: Sequence[Jet], logs: Sequence[Jet]) -> Jet:
    """Return log(sum(weight * exp(log))). A weight may be 0, and still has its derivatives."""
    largest = logs[0].value.like(-1e300)
    for weight, term in zip(weights, logs, strict=True):
        largest = ((weight > 0) & (term.value > largest)).select(term.value, largest)
    total = weights[0] * 0.0
    for weight, term in zip(weights, logs, strict=True):
        excess = term - Jet(largest)
        # Only a term of weight 0 can exceed the largest. The cap keeps its derivatives finite, and moves no value.
        total = total + weight * exp(where(excess > 300, 300.0, excess))
    return log(total) + Jet(largest)


def tail_of_hazard(log_hazard: Jet) -> Tail:
    """Return the tail of F = 1 - exp(-H), given the log of the cumulative hazard H."""
    upper = log_hazard > -36  # Below this, F is H to the last digit.
    return Tail(where(upper, -exp(log_hazard), log_hazard), upper)
