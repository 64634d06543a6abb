"""The keywords of a call, as the user gave them. They travel as one object, also to Dask's workers."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from rtfit.arguments.types import Bounds, Groups, Limits, Shared, Trimming, Values
from rtfit.core.data.options import Options


@dataclass(frozen=True, kw_only=True)
class Call:
    """The keywords that every kind of fit has. `rtfit.fit` explains them."""

    groups: Groups = None
    start: Values = None
    fixed: Values = None
    bounds: Bounds = None
    shared: Shared = None
    pool: Hashable | None = None
    tolerance: float = Options.tolerance
    step_tolerance: float = Options.step_tolerance
    max_iterations: int = Options.max_iterations
    n_jobs: int | None = None
    progress: bool | None = None


@dataclass(frozen=True, kw_only=True)
class RTCall(Call):
    """The keywords of `rtfit.fit`."""

    dist: Any
    rt: Hashable | None = None
    method: str = "cml"
    quantiles: int | Sequence[float] | None = None
    per_bin: int | None = None
    resolution: float | None = None
    truncate: Limits = None
    trim: Trimming = None
    censored: Hashable | None = None
    left_censored: Hashable | None = None
    contaminant: bool | tuple[float, float] = False
    penalty: bool = False
    keep_nonpositive: bool = False


@dataclass(frozen=True, kw_only=True)
class CurveCall(Call):
    """The keywords of `rtfit.fit_psychometric`."""

    x: Hashable
    k: Hashable
    n: Hashable | int | None
    fun: str | Callable[..., Any]
    yes: Any
    guess: float | str
    lapse: float | str
    log: bool
    prob: float | Sequence[float] | None
    direction: str
    overdispersion: bool = False
