"""The rows that a fit rests on."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rtfit.arguments.messages import count
from rtfit.core.data.batch import Batch
from rtfit.core.runtime.arrays import Ints
from rtfit.frames.groups import Keys


@dataclass(frozen=True)
class Data:
    """A private copy of the rows that count, by group."""

    keys: Keys
    batch: Batch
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
        if "n" in self.batch.per_row:
            return self.batch.total(self.batch.per_row["n"]).astype(np.int64)
        return self.batch.per_group.get("n", self.batch.sizes)

    def take(self, groups: Ints) -> "Data":
        return replace(self, keys=self.keys.take(groups), batch=self.batch.take(groups), dropped=self.dropped[groups])
