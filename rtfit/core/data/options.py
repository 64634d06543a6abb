"""The choices that define a fit."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field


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
    truncate: tuple[float, float] | None = None
    penalty: bool = False
    #: For each shared parameter, the group columns that it varies over.
    shared: Mapping[str, tuple[Hashable, ...]] = field(default_factory=dict)
    pool: Hashable | None = None
    tolerance: float = 1e-8
    step_tolerance: float = 1e-11
    max_iterations: int = 200

    @property
    def limits(self) -> tuple[float, float]:
        """The range of truncation, which is infinite if there is none."""
        return self.truncate or (-math.inf, math.inf)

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
