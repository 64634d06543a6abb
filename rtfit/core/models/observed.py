"""The distribution of each group's RTs as they are observed, whatever the ranges that its trials were truncated to."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtfit.core.data import truncation
from rtfit.core.data.observations import Trials
from rtfit.core.formula.tabulated import distinct_rows
from rtfit.core.models.rt_model import RTModel
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.specification import pointwise
from rtfit.core.specification.family import RTFamily


@dataclass(frozen=True)
class Observed:
    """The indices `groups` and the (..., A) `arguments` broadcast against each other, and against the points."""

    model: RTModel
    trials: Trials
    groups: Ints
    arguments: Floats

    def log_pdf(self, x: Any) -> Floats:
        return self._mended(self.model.log_pdf(x, self.arguments, self._ranges()), x, _Blend.log_pdf)

    def log_tails(self, x: Any) -> tuple[Floats, Floats]:
        log_cdf, log_sf = self.model.log_tails(x, self.arguments, self._ranges())
        return self._mended(log_cdf, x, _Blend.log_cdf), self._mended(log_sf, x, _Blend.log_sf)

    def quantile(self, probability: Any) -> Floats:
        found = self.model.quantile(probability, self.arguments, self._ranges())
        varying = self._varying()
        if not varying.any():
            return found
        # Only the probabilities are worked out group by group, so that one search inverts them all.
        uncut = self._mended(np.full(found.shape, np.nan), probability, _Blend.uncut_probability)
        blended = np.clip(pointwise.quantile(self.model.family, uncut, self.arguments), *self._ranges())
        return np.where(varying, blended, found)

    def _ranges(self) -> truncation.Range:
        return truncation.for_groups(self.trials, self.model.options.limits, self.groups)

    def _varying(self) -> Any:
        return self.trials.ranges_vary()[self.groups] & np.isfinite(self.arguments).all(axis=-1)

    def _mended(self, values: Floats, points: Any, function: Callable[["_Blend", Floats], Floats]) -> Floats:
        """Return the `values`, but with those of `function` in the groups whose trials have different ranges."""
        varying = self._varying()
        if not varying.any():
            return values
        groups, *arguments = np.broadcast_arrays(self.groups, *np.moveaxis(self.arguments, -1, 0))
        cases, which = distinct_rows(np.column_stack([each[varying] for each in (groups, *arguments)]))
        case_of = np.full(varying.shape, -1)
        case_of[varying] = which
        case_of, points = (np.broadcast_to(each, values.shape).ravel() for each in (case_of, points))
        order = np.argsort(case_of, kind="stable")
        _, *places = np.split(order, np.searchsorted(case_of[order], np.arange(len(cases))))
        mended = values.flatten()
        with np.errstate(all="ignore"):
            for case, own in zip(cases, places, strict=True):
                ranges = truncation.of_rows(self.trials.group(int(case[0])), self.model.options.limits)
                mended[own] = function(_Blend(self.model.family, case[1:], ranges), points[own])
        return mended.reshape(values.shape)


class _Blend:
    """The mean of one group's truncated distributions, of which each trial has its own.

    The limits cut the axis into segments. Within one, the density is the family's times a constant: the mean over
    the trials of 1 / P(the trial's range) where that range covers the segment, and of 0 where it does not.
    """

    def __init__(self, family: RTFamily, arguments: Floats, ranges: truncation.Range) -> None:
        self.family = family
        self.arguments = arguments
        low, high = np.broadcast_arrays(*ranges)
        self.edges = np.unique([*low, *high])
        weights = 1 / self._between(low, high) / len(low)
        closing, opening = (
            _sums_from(np.bincount(np.searchsorted(self.edges, ends), weights, len(self.edges)))[1:]
            for ends in (high, low)
        )
        self.factors = np.maximum(closing - opening, 0)
        masses = self.factors * self._between(self.edges[:-1], self.edges[1:])
        #: The blend's probability below each edge, and above it.
        self.below = np.append(0, np.cumsum(masses))
        self.above = np.append(_sums_from(masses), 0)

    def log_pdf(self, x: Floats) -> Floats:
        inside, segment = self._locate(x)
        return np.log(self.factors[segment] * (inside == x)) + pointwise.log_pdf(self.family, x, self.arguments)

    def log_cdf(self, x: Floats) -> Floats:
        inside, segment = self._locate(x)
        within = self.factors[segment] * self._between(self.edges[segment], inside)
        return np.log(np.minimum(self.below[segment] + within, 1))

    def log_sf(self, x: Floats) -> Floats:
        inside, segment = self._locate(x)
        within = self.factors[segment] * self._between(inside, self.edges[segment + 1])
        return np.log(np.minimum(self.above[segment + 1] + within, 1))

    def uncut_probability(self, probability: Floats) -> Floats:
        """Return the family's own probability below the blend's quantile. Each is linear in the other in a segment."""
        return np.interp(probability, self.below, self._between(-np.inf, self.edges))

    def _between(self, low: Any, high: Any) -> Floats:
        return np.exp(pointwise.log_between(self.family, low, high, self.arguments))

    def _locate(self, x: Floats) -> tuple[Floats, Ints]:
        """Return the nearest points within the outermost limits, and their segments."""
        inside = np.clip(x, self.edges[0], self.edges[-1])
        return inside, np.clip(np.searchsorted(self.edges, inside) - 1, 0, len(self.factors) - 1)


def _sums_from(values: Any) -> Floats:
    """Return the sum of each value and all those after it."""
    return np.cumsum(values[::-1])[::-1]
