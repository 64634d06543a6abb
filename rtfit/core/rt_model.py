"""A distribution as a model of response times as they are observed: truncated, censored and timed in steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtfit.core import bins, censoring, embedded, objectives, pointwise, solving
from rtfit.core.arrays import Floats
from rtfit.core.batch import Batch, offsets_of
from rtfit.core.estimates import Estimates
from rtfit.core.family import Family
from rtfit.core.methods import pose, timer_steps
from rtfit.core.model import Model
from rtfit.core.status import Flag

#: Draws outside the range of truncation are drawn again this often, and then by inverting the distribution.
_REDRAWS = 20


@dataclass(frozen=True)
class RTModel(Model):
    family: Family

    def fit(self, data: Batch, history: list[Floats] | None = None) -> Estimates:
        with np.errstate(all="ignore"):
            problem, resolution = pose(self.family, data, self.options)
            estimates = solving.solve(problem, self.options, data, history)._replace(resolution=resolution)
        if self.options.penalty:
            estimates.loglik[:] -= self.penalty(data, estimates.params)
        rows = np.flatnonzero(solving.with_partners(estimates.marked(Flag.UNBOUNDED), self.options, data))
        if len(rows):
            estimates.put(rows, self._without_a_peak(data.take(rows), history))
        return estimates

    def _without_a_peak(self, data: Batch, history: list[Floats] | None) -> Estimates:
        """Return the MPS estimates, with the log-likelihood that they have."""
        # Spacings are not defined among censored trials, where the timer's intervals keep the likelihood bounded.
        method = "interval" if data.censored else "mps"
        bounded = replace(self, options=replace(self.options, method=method)).fit(data, history)
        arguments = data.spread(self.arguments(data, bounded.params))
        loglik = np.where(bounded.fitted, data.total(self.log_likelihoods(data, arguments)), np.nan)
        return bounded._replace(loglik=loglik, flags=bounded.flags | Flag.UNBOUNDED)

    def at_the_limit(self, data: Batch, estimates: Estimates) -> Floats:
        """Return the two rows of `embedded.loglik_and_slope`, with zeros where there is no shift or no fit."""
        found, groups = np.zeros((2, len(data))), np.flatnonzero(estimates.fitted)
        if self.family.shift is not None and len(groups):
            with np.errstate(all="ignore"):
                problem, _ = pose(self.family, data, self.options)
                found[:, groups] = embedded.loglik_and_slope(problem, self.family.moments, groups)
        return found

    def penalty(self, data: Batch, params: Floats) -> Floats:
        if not self.options.penalty:
            return super().penalty(data, params)
        return pointwise.evaluate(self.family, objectives.log_penalty, 1, 0.0, self.arguments(data, params))[0]

    def derived(self, arguments: Floats) -> dict[str, Floats]:
        with np.errstate(all="ignore"):
            return self.family.moments(*np.moveaxis(arguments, -1, 0))._asdict()

    def log_likelihoods(self, trials: Batch, arguments: Floats, half_step: Floats | None = None) -> Floats:
        """Return each trial's log density, or with `half_step` the log probability of its timer step."""
        if half_step is None:
            terms = self.log_pdf(trials.x, arguments)
        else:
            terms = self.log_between(trials.x - half_step, trials.x + half_step, arguments)
        if not trials.censored:
            return terms
        censored = self.log_between(*censoring.ends(trials, self.options.limits), arguments)
        return np.where(trials.per_row["censor"] != 0, censored, terms)

    def log_pdf(self, x: Any, arguments: Floats) -> Floats:
        density, (low, high) = pointwise.log_pdf(self.family, x, arguments), self.options.limits
        if self.options.truncate is None:
            return density
        return np.where((x < low) | (x > high), -np.inf, density) - self._log_kept(arguments)

    def log_between(self, low: Any, high: Any, arguments: Floats) -> Floats:
        low, high = np.clip(low, *self.options.limits), np.clip(high, *self.options.limits)
        return pointwise.log_between(self.family, low, high, arguments) - self._log_kept(arguments)

    def log_tails(self, x: Any, arguments: Floats) -> Sequence[Floats]:
        if self.options.truncate is None:
            return pointwise.log_tails(self.family, x, arguments)
        return self.log_between(-np.inf, x, arguments), self.log_between(x, np.inf, arguments)

    def quantile(self, probability: Any, arguments: Floats) -> Floats:
        if self.options.truncate is not None:
            below = np.exp(pointwise.log_tails(self.family, self.options.limits[0], arguments)[0])
            probability = np.minimum(below + probability * np.exp(self._log_kept(arguments)), 1)
        return np.clip(pointwise.quantile(self.family, probability, arguments), *self.options.limits)

    def _log_kept(self, arguments: Floats) -> Any:
        if self.options.truncate is None:
            return 0.0
        return pointwise.log_between(self.family, *self.options.limits, arguments)

    def template(self, data: Batch) -> Batch:
        if data.holds_quantiles:
            return data
        ordered = data.sorted()
        exact = censoring.exact(ordered)
        return ordered.with_groups(
            resolution=timer_steps(exact, self.options), origin=exact.reduce(np.minimum, exact.x)
        )

    def simulate(self, template: Batch, params: Floats, rng: np.random.Generator) -> Batch:
        arguments = self.arguments(template, params)
        if template.holds_quantiles:
            trials = Batch(np.empty(0), offsets_of(template.per_group["n"]))
            trials = replace(trials, x=self._draw(trials, arguments, rng)).sorted()
            return replace(template, x=bins.sample_quantiles(trials, Batch(template.per_row["prob"], template.offsets)))
        x = self._draw(template, arguments, rng)
        drawn = censoring.impose(template, x, rng) if template.censored else replace(template, x=x)
        # Read the times off the same timer as the data's.
        origin, step = template.spread(template.per_group["origin"]), template.spread(template.per_group["resolution"])
        timed = origin + np.rint((drawn.x - origin) / step) * step
        if drawn.censored:
            timed = np.where(drawn.per_row["censor"] != 0, drawn.x, timed)
        return replace(drawn, x=timed if self.options.truncate is None else np.clip(timed, *self.options.limits))

    def resample(self, template: Batch, rng: np.random.Generator) -> Batch:
        places = (rng.random(len(template.x)) * template.spread(template.sizes)).astype(np.int64)
        return template.reorder(template.spread(template.offsets[:-1]) + places)

    def _draw(self, like: Batch, arguments: Floats, rng: np.random.Generator) -> Floats:
        columns, (low, high) = [like.spread(column) for column in arguments.T], self.options.limits
        x = self.family.sample(rng, *columns)
        if self.options.truncate is not None:
            outside = np.arange(len(x))
            for _ in range(_REDRAWS):
                outside = outside[(x[outside] < low) | (x[outside] > high)]
                x[outside] = self.family.sample(rng, *(column[outside] for column in columns))
            outside = outside[(x[outside] < low) | (x[outside] > high)]
            own = np.column_stack([column[outside] for column in columns])
            x[outside] = self.quantile(rng.random(len(outside)), own)
        return x
