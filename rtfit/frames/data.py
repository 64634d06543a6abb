"""The rows that a fit rests on."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, Self, TypeVar

from rtfit.arguments.messages import count
from rtfit.core.data.observations import Observations
from rtfit.core.runtime.arrays import Ints
from rtfit.frames.groups import Keys

Rows = TypeVar("Rows", bound=Observations, covariant=True)


@dataclass(frozen=True)
class Data(Generic[Rows]):
    """A private copy of the rows that count, by group."""

    keys: Keys
    batch: Rows
    dropped: Ints
    #: The name of the column in ``batch.x``.
    name: Hashable
    #: The number of trials left out, by reason.
    causes: Mapping[str, int] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        """What the user should hear about the trials that were left out."""
        reasons = ", ".join(f"{number:,} {cause}" for cause, number in self.causes.items() if number)
        total = count(int(self.n.sum() + self.dropped.sum()), "trial")
        return [f"Left out {self.dropped.sum():,} of {total} ({reasons}); see n_dropped."] if reasons else []

    @property
    def n(self) -> Ints:
        """The trials in each group, which for quantiles and counts is more than the rows."""
        return self.batch.trial_counts

    def take(self, groups: Ints) -> Self:
        return replace(self, keys=self.keys.take(groups), batch=self.batch.take(groups), dropped=self.dropped[groups])
