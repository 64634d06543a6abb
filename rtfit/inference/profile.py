"""Profile likelihood: hold one parameter, or a quantity that follows from them, and fit the rest again."""

import abc
import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rtfit.arguments import checks
from rtfit.arguments.messages import unknown
from rtfit.core.data.observations import Observations
from rtfit.core.models.model import Model
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.status import Flag
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.core.specification.parameters import Kind
from rtfit.results.record import Record

#: Where the profile is looked at, in multiples of the first step. Past the last, it is taken never to fall enough.
_STEPS = np.concatenate([2 ** np.arange(0, 4, 1 / 3), 2.0 ** np.arange(4, 14)])
#: With a root deviance this far past its target, a profile is not expected to come back.
_HOPELESS = 3.0
#: Stands for the root deviance where there is no peak to measure.
_BEYOND = 50.0
#: A positive derived quantity is followed to exp of this times its estimate, which the search's limits still allow.
_FARTHEST_LOG = 12.0
#: So many values of a derived quantity are searched at once.
_AT_ONCE = 500


@dataclass(frozen=True)
class _Profile(abc.ABC):
    record: Record
    name: str

    @staticmethod
    def of(record: Record, name: str) -> "_Profile":
        known = [*record.names, *record.model.profiled]
        if name not in known:
            raise unknown("parameter to profile", name, known)
        record.need_separate("A profile")
        return (_OfParameter if name in record.names else _OfDerived)(record, name)

    @property
    @abc.abstractmethod
    def estimate(self) -> Floats: ...

    @property
    @abc.abstractmethod
    def positive(self) -> bool: ...

    @property
    @abc.abstractmethod
    def bounds(self) -> Floats: ...

    @property
    @abc.abstractmethod
    def free(self) -> Bools | bool:
        """Whether it was estimated."""

    @abc.abstractmethod
    def loglik(self, groups: Ints, values: Floats) -> tuple[Floats, Bools]:
        """Return the maximum with it at `values` (NaN where there is none), and where that is unbounded."""

    @abc.abstractmethod
    def value(self, groups: Ints, steps: Floats) -> Floats:
        """Move from the estimate by a number of standard errors, or of a like scale where there is none."""

    @cached_property
    def has_peak(self) -> Bools:
        estimates = self.record.estimates
        finished = ~estimates.marked(Flag.UNBOUNDED | Flag.MAX_ITERATIONS)
        low, high = self.bounds  # Without its contaminant, a fit may lie outside the mixture's bounds.
        within = (self.estimate >= low) & (self.estimate <= high)
        return finished & np.isfinite(estimates.params).all(axis=1) & within & self.free

    @cached_property
    def peak(self) -> Floats:
        return peaks(self.record)

    @cached_property
    def span(self) -> Floats:
        batch = self.record.data.batch
        return batch.reduce(np.maximum, batch.x) - batch.reduce(np.minimum, batch.x)

    def root_deviance(self, groups: Ints, steps: Floats) -> Floats:
        drop = self.peak[groups] - self.loglik(groups, self.value(groups, steps))[0]
        return np.fmin(np.sqrt(2 * np.maximum(drop, 0)), _BEYOND)

    def _last_crossing(self, direction: int, target: float) -> tuple[Floats, Floats]:
        """Return the farthest step at which the root deviance is below `target`, and the next; infinite if none is.

        A profile can rise again after it has fallen. So it is followed until it is hopeless, and its end is tried.
        """
        count = len(self.record.data.keys)
        inner, outer = np.zeros(count), np.full(count, target)
        groups = np.flatnonzero(self.has_peak)
        for step, following in itertools.pairwise([*(target * _STEPS), np.inf]):
            if following == np.inf:
                groups = np.flatnonzero(self.has_peak & (outer < np.inf))
            if len(groups):
                steps = np.full(len(groups), direction * step)
                height = self.root_deviance(groups, steps)
                at_end = self.value(groups, steps) == self.value(groups, 2 * steps)
                inside = groups[height < target]
                inner[inside] = step
                outer[inside] = np.where(at_end[height < target], np.inf, following)
                groups = groups[(height < target + _HOPELESS) & ~at_end]
        return inner, outer

    def limit(self, direction: int, target: float) -> tuple[Floats, Floats]:
        """Return where the root deviance reaches `target` on one side, and how far the profile is worth drawing."""
        from scipy.optimize import elementwise  # Slow to import.

        count = len(self.record.data.keys)
        bound = self.bounds[max(direction, 0)]
        inner, outer = (direction * steps for steps in self._last_crossing(direction, target))
        open_groups = np.flatnonzero(np.isinf(outer))
        limits = np.where(self.has_peak, bound, np.nan)
        shown = np.where(self.has_peak, self.value(np.arange(count), np.full(count, 3.0 * direction * target)), np.nan)
        if np.isfinite(bound):  # The profile may have come back up on the way there.
            shown[open_groups] = bound
        closed = np.setdiff1d(np.flatnonzero(self.has_peak), open_groups)
        if len(closed):
            root = elementwise.find_root(
                lambda steps, groups: self.root_deviance(groups.astype(int), steps) - target,
                (np.minimum(inner, outer)[closed], np.maximum(inner, outer)[closed]),
                args=(closed,),
                tolerances={"fatol": 1e-5, "xrtol": 1e-7},
            )
            shown[closed] = self.value(closed, root.x)
            # The profile may end before it has fallen far enough. If that is because the likelihood grows
            # without limit from there on, nothing further out is excluded.
            _, unbounded = self.loglik(closed, self.value(closed, root.bracket[direction > 0]))
            limits[closed] = np.where((np.abs(root.f_x) > 1e-2) & unbounded, bound, shown[closed])
        return limits, shown


class _OfParameter(_Profile):
    @property
    def index(self) -> int:
        return self.record.names.index(self.name)

    @property
    def estimate(self) -> Floats:
        return self.record.estimates.params[:, self.index]

    @property
    def positive(self) -> bool:
        return self.record.model.family.parameters[self.index].kind is Kind.POSITIVE

    @property
    def bounds(self) -> Floats:
        return self.record.model.bounds[:, self.index]

    @property
    def free(self) -> bool:
        return self.name in self.record.free_names

    def loglik(self, groups: Ints, values: Floats) -> tuple[Floats, Bools]:
        record = self.record
        held = np.full((len(groups), len(record.names)), np.nan)
        held[:, self.index] = values
        batch = replace(record.data.batch.take(groups), held=held, warm_start=record.estimates.params[groups])
        estimates = record.model.fit_all(batch, replace(record.runner, progress=record.runner.progress and None))
        unbounded = estimates.marked(Flag.UNBOUNDED)
        return np.where(unbounded, np.nan, _objective(record.model, batch, estimates)), unbounded

    def value(self, groups: Ints, steps: Floats) -> Floats:
        estimate = self.estimate[groups]
        se = self.record.estimates.se[groups, self.index]
        if self.positive:
            with np.errstate(over="ignore"):
                moved = estimate * np.exp(np.clip(steps * np.fmin(se / estimate, 0.5), -45, 45))
        else:
            kind = self.record.model.family.parameters[self.index].kind
            span = self.span[groups] if kind in (Kind.LOCATION, Kind.SHIFT) else 1
            moved = estimate + steps * np.fmin(se, 0.1 * span)
        return np.clip(moved, *self.bounds)


class _OfDerived(_Profile):
    @cached_property
    def estimate(self) -> Floats:
        return self.record.quantities()[self.name]

    @property
    def positive(self) -> bool:
        return self.record.model.on_log_scale(self.name)

    @property
    def bounds(self) -> Floats:
        return np.array([0.0 if self.positive else -np.inf, np.inf])

    @property
    def free(self) -> Bools:
        """Mark the groups in which it changes with a free parameter."""
        record = self.record
        params = record.estimates.params
        changes = np.zeros(len(params), bool)
        for name in record.free_names:
            moved = np.where(np.equal(record.names, name), 1.001 * params + 1e-4, params)
            changes |= ~np.isclose(record.quantities(moved)[self.name], self.estimate, rtol=1e-11, atol=0)
        return changes

    def loglik(self, groups: Ints, values: Floats) -> tuple[Floats, Bools]:
        record = self.record

        def work(part: slice) -> Floats:
            batch = replace(record.data.batch.take(groups[part]), warm_start=record.estimates.params[groups[part]])
            return record.model.profile(batch, self.name, values[part])

        parts = [slice(first, first + _AT_ONCE) for first in range(0, len(groups), _AT_ONCE)]
        runner = replace(record.runner, progress=record.runner.progress and None)
        return np.concatenate(list(runner.map(work, parts, "Profile"))), np.zeros(len(groups), bool)

    def value(self, groups: Ints, steps: Floats) -> Floats:
        estimate = self.estimate[groups]
        if self.positive:
            return estimate * np.exp(np.clip(0.1 * steps, -_FARTHEST_LOG, _FARTHEST_LOG))
        return estimate + 0.05 * steps * np.where(self.span[groups] > 0, self.span[groups], np.abs(estimate) + 1)


def peaks(record: Record) -> Floats:
    return _objective(record.model, record.data.batch, record.estimates)


def _objective(model: Model[Any], data: Observations, estimates: Estimates) -> Floats:
    return estimates.loglik + model.penalty(data, estimates.params)


def interval(record: Record, name: str, level: float) -> tuple[Floats, Floats]:
    """Return the values that a likelihood-ratio test would not reject."""
    profile = _Profile.of(record, name)
    target = special.ndtri(0.5 + level / 2)
    return profile.limit(-1, target)[0], profile.limit(1, target)[0]


def curves(record: Record, name: str, points: int) -> tuple[Floats, Floats]:
    """Return values of a parameter across its 99.7% interval, and the profile there. A row for each group."""
    profile = _Profile.of(record, name)
    low, high = (profile.limit(direction, 3.0)[1] for direction in (-1, 1))
    if profile.positive:
        low = np.maximum(low, 1e-3 * np.minimum(high, profile.estimate))
    values = np.linspace(low, high, points, axis=1)
    # Put the estimate itself in place of its nearest neighbour.
    estimate = profile.estimate
    rows = np.flatnonzero(profile.has_peak)
    values[rows, np.abs(values[rows] - estimate[rows, None]).argmin(axis=1)] = estimate[rows]
    loglik = np.full(values.shape, np.nan)
    if len(rows):
        loglik[rows] = profile.loglik(np.repeat(rows, points), values[rows].ravel())[0].reshape(-1, points)
    return values, loglik


def choose(record: Record, params: Any) -> list[str]:
    names = record.free_names if params is None else checks.as_list(params)
    if not names:
        raise ValueError("There is no free parameter to profile.")
    return names


def table(record: Record, names: list[str], points: int) -> pd.DataFrame:
    values, loglik = np.concatenate([curves(record, name, points) for name in names], axis=-1)
    columns = {"value": values, "loglik": loglik, "deviance": 2 * (peaks(record)[:, None] - loglik)}
    return record.data.keys.long({"param": [name for name in names for _ in range(points)]}, columns)
