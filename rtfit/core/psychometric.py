"""A psychometric function as a model of counts. The data have ``k`` of ``n`` at each x, sorted within groups."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from rtfit.core import pointwise, solving
from rtfit.core.arrays import Floats
from rtfit.core.batch import Batch
from rtfit.core.estimates import Estimates
from rtfit.core.methods import nearby
from rtfit.core.model import Model
from rtfit.core.objectives import term
from rtfit.core.sigmoid import Curve, log_binomial, log_probabilities, log_sigmoid
from rtfit.core.sigmoid_starts import starts
from rtfit.core.status import WHICH_AT_BOUND, Flag
from rtfit.core.surface import Problem

#: A level tells nothing about the sigmoid when it expects fewer responses than this off the nearer asymptote.
_SATURATED = 1e-5
#: A sigmoid that changes by less than this across all levels is flat.
_FLAT = 1e-3
#: Resampling within a level of n trials understates the variance by 1 / n.
_ENOUGH_A_LEVEL = 15


@dataclass(frozen=True)
class PsychometricModel(Model):
    family: Curve
    log: bool = False
    #: The probabilities at which thresholds are taken. By default, halfway from the guess rate to 1.
    prob: tuple[float, ...] | None = None

    @property
    def forced_choice(self) -> bool:
        """Whether the guess rate is a known chance level."""
        return self.options.fixed.get("guess", 0) > 0

    def fit(self, data: Batch, history: list[Floats] | None = None) -> Estimates:
        k, n = data.per_row["k"], data.per_row["n"]
        with np.errstate(all="ignore"):
            estimates = solving.solve(self._pose(data), self.options, data, history)
            self._mind_separation(data, estimates)
        coefficients = data.total(_log_ways(k, n))
        estimates.loglik[:] += coefficients
        for steps in history or ():
            steps[:, -1] += coefficients
        return estimates

    def deviance(self, data: Batch, estimates: Estimates) -> Floats:
        """Return twice what each group's log-likelihood falls short of that of the observed proportions."""
        k, n = data.per_row["k"], data.per_row["n"]
        best = data.total(_log_ways(k, n) + special.xlogy(k, k / n) + special.xlogy(n - k, 1 - k / n))
        return np.maximum(2 * (best - estimates.loglik), 0)

    def axis(self, x: Any) -> Floats:
        """Return x as the sigmoid takes it."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(x) if self.log else np.asarray(x, float)

    def log_probabilities(self, x: Any, arguments: Floats) -> list[Floats]:
        return pointwise.evaluate(self.family, log_probabilities, 2, self.axis(x), arguments, "tail")

    def deviances(self, data: Batch, params: Floats) -> Floats:
        """Return each row's part of the deviance."""
        k, n = data.per_row["k"], data.per_row["n"]
        logs = self.log_probabilities(data.x, data.spread(self.arguments(data, params)))
        with np.errstate(all="ignore"):
            sides = [np.where(c > 0, c * (np.log(c / n) - side), 0.0) for c, side in zip((k, n - k), logs, strict=True)]
        return np.maximum(2 * (sides[0] + sides[1]), 0)

    def probabilities(self, arguments: Floats) -> dict[str, Floats]:
        """Return the probability of each threshold, by the suffix of its name."""
        guess = self.family.split(list(np.moveaxis(arguments, -1, 0)))[1]
        if self.prob is None:
            return {"": guess + (1 - guess) / 2}
        return {f"_{p!r}" * (len(self.prob) > 1): np.full(guess.shape, p) for p in self.prob}

    def derived(self, arguments: Floats) -> dict[str, Floats]:
        own, guess, lapse, direction = self.family.split(list(np.moveaxis(arguments, -1, 0)))
        sigmoid, found = self.family.sigmoid, {}
        for suffix, probability in self.probabilities(arguments).items():
            with np.errstate(all="ignore"):
                share = (probability - guess) / (1 - guess - lapse)
                share = np.where((share > 0) & (share < 1), np.where(direction > 0, share, 1 - share), np.nan)
                x = sigmoid.inverse(share, *own)
                slope = direction * (1 - guess - lapse) * sigmoid.slope(x, *own)
                found["threshold" + suffix] = np.exp(x) if self.log else x
                found["slope" + suffix] = slope / np.exp(x) if self.log else slope
        return found

    def on_log_scale(self, name: str) -> bool:
        is_threshold = name.startswith("threshold") and name not in self.family.names
        return is_threshold and (self.log or self.family.sigmoid.from_zero)

    def template(self, data: Batch) -> Batch:
        return data

    def simulate(self, template: Batch, params: Floats, rng: np.random.Generator) -> Batch:
        log_yes = self.log_probabilities(template.x, template.spread(self.arguments(template, params)))[0]
        return _redrawn(template, np.minimum(np.exp(log_yes), 1), rng)

    def resample(self, template: Batch, rng: np.random.Generator) -> Batch:
        """Resample within each level; but where levels have few trials, which could hardly vary, across them too."""
        k, n = template.per_row["k"], template.per_row["n"]
        totals = template.total(n).astype(np.int64)
        sparse = totals < _ENOUGH_A_LEVEL * template.sizes
        if sparse.any():
            owners = np.repeat(np.flatnonzero(sparse), totals[sparse])
            trials = (np.cumsum(totals) - totals)[owners] + rng.integers(totals[owners])
            drawn = np.bincount(np.searchsorted(np.cumsum(n), trials, side="right"), minlength=len(n))
            template = replace(template, per_row={"k": k, "n": np.where(template.spread(sparse), drawn, n)})
        return _redrawn(template, k / n, rng).keep(template.per_row["n"] > 0)

    def _pose(self, data: Batch) -> Problem:
        family, options, sigmoid = self.family, self.options, self.family.sigmoid
        x, k, n = self.axis(data.x), data.per_row["k"], data.per_row["n"]
        line = np.log(x) if sigmoid.from_zero else x
        levels = replace(data, x=line).keep(np.isfinite(line))
        origin = levels.total(levels.x) / levels.sizes
        spread = np.sqrt(levels.total((levels.x - levels.spread(origin)) ** 2) / levels.sizes)
        spread = np.where(spread > 1e-12 * np.abs(origin), spread, np.maximum(np.abs(origin), 1))
        rates = [options.fixed.get(name) for name in family.names[len(sigmoid.parameters) :]]
        # A level at x = 0 informs the rates, and no more.
        usable = data.total(_new_level(data)) >= solving.own_parameters(family.names, options)
        usable &= levels.total(_new_level(levels)) >= max(solving.own_parameters(sigmoid.names, options), 1)
        return Problem(
            family,
            [term(family, log_binomial, np.stack([x, k, n - k]), data.offsets, "tail")],
            [*starts(sigmoid, options, levels, origin, spread, rates), *nearby(data)],
            data.sizes.astype(float),
            origin,
            np.exp(origin) if sigmoid.from_zero else spread,
            usable,
            constants=data.per_group["constants"],
            thorough=rates != [0.0] * len(rates),  # With no rates, the likelihood has one peak.
            held=data.per_group.get("held"),
        )

    def _mind_separation(self, data: Batch, estimates: Estimates) -> None:
        """Flag the fits whose sigmoid has become a step, or a flat line."""
        arguments = data.spread(self.arguments(data, estimates.params))
        rise, fall = np.exp(pointwise.evaluate(self.family, log_sigmoid, 2, self.axis(data.x), arguments, "tail"))
        informative = data.total((np.minimum(rise, fall) * data.per_row["n"] > _SATURATED) & _new_level(data))
        needed = solving.own_parameters(self.family.sigmoid.names, self.options)
        if "held" in data.per_group:
            needed = 0  # A profile wants only the maximum, wherever that lies.
        separated = (informative < needed) & estimates.fitted
        flat = data.reduce(np.maximum, rise) - data.reduce(np.minimum, rise) < _FLAT
        level = flat & ~separated & (needed > 1)
        kept = ~(Flag.MAX_ITERATIONS | Flag.AT_BOUND | Flag.SINGULAR_HESSIAN)
        estimates.flags[separated] = estimates.flags[separated] & kept & ~WHICH_AT_BOUND | Flag.SEPARATED
        estimates.flags[level] = estimates.flags[level] & kept | Flag.AT_BOUND | Flag.SINGULAR_HESSIAN
        estimates.covariance[separated | level] = np.nan
        # If every level sits on the same asymptote, the data do not say where the rise is.
        own = [self.family.names.index(name) for name in self.options.own(self.family.sigmoid.names)]
        estimates.params[np.flatnonzero(separated & flat)[:, None], own] = np.nan


def _log_ways(k: Floats, n: Floats) -> Floats:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def _new_level(data: Batch) -> Any:
    return (data.x != np.roll(data.x, 1)) | (data.ranks() == 0)


def _redrawn(data: Batch, probability: Floats, rng: np.random.Generator) -> Batch:
    n = data.per_row["n"]
    return replace(data, per_row={"k": rng.binomial(n.astype(np.int64), probability).astype(float), "n": n})
