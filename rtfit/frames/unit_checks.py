"""The keywords that have to agree with the RTs. One that does not is usually in another unit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtfit.arguments import checks
from rtfit.arguments.messages import count, show
from rtfit.core.data import censoring, trimming, truncation
from rtfit.core.data.batch import required
from rtfit.core.data.observations import Trials
from rtfit.core.data.options import Options
from rtfit.core.models.rt_model import RTModel
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification.contaminant import contaminant_ranges
from rtfit.frames.data import Data
from rtfit.frames.trials import OUTSIDE

#: Enough trials to tell where the bulk lies.
_SAMPLE = 10_000


class TrialRanges(NamedTuple):
    """What `check_units` has to know of the trials. A Dask worker sends this in their place.

    Only what the call's keywords make necessary is measured.
    """

    #: The ends of the central nine tenths.
    bulk: tuple[float, float] = (np.inf, -np.inf)
    #: Whether any trial lies within the contaminant's range.
    covered: bool = False
    #: Each group's fastest RT, and the slowest of all.
    fastest: Floats = np.empty(0)
    slowest: float = -np.inf
    #: The number of trials in units for which a rule of trimming found no limits.
    untrimmable: int = 0

    @classmethod
    def of(cls, model: RTModel, data: Data[Trials]) -> "TrialRanges":
        batch = data.batch
        x = data.batch.x
        ranges = cls()
        if len(x) == 0:
            return ranges
        if model.options.resolution is not None:
            ranges = ranges._replace(bulk=tuple(np.quantile(x[:: -(-len(x) // _SAMPLE)], [0.05, 0.95])))
        if model.family.clean is not None:
            low, high = batch.repeat(required(batch.contaminant_range)).T
            ranges = ranges._replace(covered=bool(((x >= low) & (x <= high)).any()))
        if _least_shifts(model):
            ranges = ranges._replace(fastest=batch.reduce(np.minimum, x), slowest=x.max())
        if batch.trim_high is not None and required(model.options.trim).width is not None:
            ranges = ranges._replace(untrimmable=int(np.isinf(batch.trim_high).sum()))
        return ranges

    @classmethod
    def join(cls, parts: Sequence["TrialRanges"]) -> "TrialRanges":
        bulks, covered, fastest, slowest, untrimmable = zip(*parts, strict=True)
        lows, highs = zip(*bulks, strict=True)
        return cls((min(lows), max(highs)), any(covered), np.concatenate(fastest), max(slowest), sum(untrimmable))


def check_units(model: RTModel, data: Data[Trials], ranges: TrialRanges) -> list[str]:
    """Refuse a call that can fit no group for one plain reason. Return lines on what suits only some groups."""
    options = model.options
    question = f"Is it in the unit of {show(data.name)}?"
    if not data.n.any():
        if data.causes.get(OUTSIDE):
            raise ValueError(f"truncate={options.named_limits} leaves no trials. {question}")
        return []
    step = options.resolution
    spread = ranges.bulk[1] - ranges.bulk[0]
    if step is not None and 0 < spread < 0.99 * step:
        raise ValueError(f"resolution={step:g} is wider than nine tenths of the RTs lie apart ({spread:g}). {question}")
    if model.family.clean is not None and not ranges.covered:
        low, high = required(data.batch.contaminant_range)[0]
        raise ValueError(f"contaminant=({low:g}, {high:g}) covers no trial. {question}")
    lines = []
    if ranges.untrimmable:
        lines.append(
            f"No limits of trimming could be set for {count(ranges.untrimmable, 'trial')}, in units whose "
            f"{required(options.trim).rule.upper()} is 0 or that have one RT. They are fitted as they are."
        )
    if options.trim is not None and options.trim.rule == "missing" and not required(data.batch.trimmed_counts).any():
        lines.append(
            "trim= found no missing RT, so it changed nothing. If a filter removed the trimmed trials, as one on "
            "accuracy can, keep them as rows with a missing RT."
        )
    for keyword, name, value in _least_shifts(model):
        highest = np.nanmax(ranges.fastest)
        if value >= (highest if options.method == "cml" else ranges.slowest):
            raise ValueError(
                f"{keyword}[{name!r}] is {value:g}, but a shift has to lie below a group's fastest RT, and that is "
                f"at most {highest:g}. {question}"
            )
        if keyword == "start" and (above := int((value >= ranges.fastest).sum())):
            lines.append(
                f"start[{name!r}] is not below the fastest RT of {count(above, 'group')}, so was not used there."
            )
    return lines


def check_one_window(options: Options, data: Data[Trials]) -> None:
    """QMP and MPS bin a group's exact trials, which is sound only if all could be seen in the same range."""
    if options.method not in ("qmp", "mps"):
        return
    batch = data.batch
    faults = {
        "limits of truncation that differ within a group": batch.ranges_vary(),
        "limits of trimming that differ within a group": trimming.limits_vary(batch),
    }
    if batch.censored:
        exact = censoring.exact(batch)
        low, high = censoring.window(batch, options.limits)
        among = (exact.reduce(np.minimum, exact.x) < low) | (exact.reduce(np.maximum, exact.x) > high)
        faults["censoring at limits that lie among a group's exact RTs"] = among
    for fault, groups in faults.items():
        if groups.any():
            raise ValueError(
                f"method={options.method!r} cannot be combined with {fault} "
                f"(first: {data.keys.describe(int(groups.argmax()))}). Use method='cml' or 'interval'."
            )


def with_contaminant(data: Data[Trials], contaminant: Any, options: Options) -> Data[Trials]:
    """Return the data with the range of each group's uniform component."""
    if isinstance(contaminant, tuple | list):
        span = checks.interval("contaminant", contaminant)
        if not np.isfinite(span).all():
            raise ValueError(f"contaminant must be True or two finite numbers, not {show(contaminant)}.")
        ranges = np.tile(span, (len(data.keys), 1))
    else:
        ranges = contaminant_ranges(data.batch, truncation.of_groups(data.batch, options.limits).T)
    return replace(data, batch=replace(data.batch, contaminant_range=ranges))


def _least_shifts(model: RTModel) -> list[tuple[str, str, float]]:
    """Return each keyword that puts the shift above 0, with the shift's name and that value."""
    if model.family.shift is None:
        return []
    name = model.family.names[model.family.shift]
    options = model.options
    lows = {each: low for each, (low, _) in options.bounds.items()}
    given = {"fixed": options.fixed, "start": options.start, "bounds": lows}
    return [(keyword, name, values[name]) for keyword, values in given.items() if values.get(name, 0) > 0]
