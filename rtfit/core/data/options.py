"""The choices that define a fit."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Trim:
    """A rule of trimming, which sets limits within each unit."""

    #: The columns whose combinations are the units.
    by: tuple[Hashable, ...]
    #: "mad", "sd", or "missing" for data that were trimmed already.
    rule: str
    #: How many MADs or SDs the limits lie from the centre. It is None for "missing".
    width: float | None

    def __str__(self) -> str:
        units = f"by {', '.join(map(str, self.by))}" if self.by else "over all trials"
        if self.width is None:
            return f"missing RTs taken as slow {units}"
        return f"trimmed at {self.width:g} {self.rule.upper()} {units}"


@dataclass(frozen=True)
class Options:
    """Checked already. The names and meanings are those of `rtfit.fit`'s keywords."""

    method: str = "cml"
    quantiles: int | tuple[float, ...] | None = None
    per_bin: int | None = None
    resolution: float | None = None
    start: Mapping[str, float] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    #: An end that comes from one of the `truncate_columns` is infinite here. The trials hold its values.
    truncate: tuple[float, float] | None = None
    truncate_columns: tuple[str | None, str | None] | None = None
    trim: Trim | None = None
    penalty: bool = False
    #: For each shared parameter, the group columns that it varies over.
    shared: Mapping[str, tuple[Hashable, ...]] = field(default_factory=dict)
    pool: Hashable | None = None
    tolerance: float = 1e-8
    step_tolerance: float = 1e-11
    max_iterations: int = 200

    @property
    def limits(self) -> tuple[float, float]:
        """The range of truncation that all trials share, which is infinite if there is none."""
        return self.truncate or (-math.inf, math.inf)

    @property
    def named_limits(self) -> tuple[float | str, float | str]:
        """The ends of that range as they were given: numbers, or names of columns."""
        low, high = self.truncate_columns or (None, None)
        return self.limits[0] if low is None else low, self.limits[1] if high is None else high

    @property
    def is_truncated_below(self) -> bool:
        """Whether there is a low limit of truncation."""
        return self.named_limits[0] != -math.inf

    @property
    def is_truncated_above(self) -> bool:
        """Whether there is a high limit of truncation."""
        return self.named_limits[1] != math.inf

    @property
    def joint(self) -> bool:
        """Whether groups are fitted together."""
        return bool(self.shared) or self.pool is not None

    def free(self, names: Iterable[str]) -> list[str]:
        """Return those of the parameters that are estimated."""
        return [name for name in names if name not in self.fixed]

    def own(self, names: Iterable[str]) -> list[str]:
        """Return those that are estimated for each group."""
        return [name for name in self.free(names) if name not in self.shared]
