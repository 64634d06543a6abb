"""A psychometric function as a model of counts."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from rtfit.core.data import subsamples
from rtfit.core.data.observations import Counts
from rtfit.core.joint import solving
from rtfit.core.models import curve_diagnosis
from rtfit.core.models.methods import warm_starts
from rtfit.core.models.model import Model, NotNestedError
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.objective import Problem
from rtfit.core.optimisation.status import Flag
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.core.specification import pointwise, thresholds
from rtfit.core.specification.sigmoid import Curve, log_binomial, log_probabilities
from rtfit.core.specification.sigmoid_starts import starts
from rtfit.core.specification.terms import term

#: A curve whose log odds change by less than this across all levels is flat. At 50%, it is half a percentage point.
_FLAT_LOG_ODDS = 0.02
#: Resampling within a level of n trials understates the variance by 1 / n.
_ENOUGH_A_LEVEL = 15


@dataclass(frozen=True)
class PsychometricModel(Model[Counts]):
    """A sigmoid with a guess rate and a lapse rate, and binomial responses."""

    family: Curve
    log: bool = False
    #: The probabilities at which thresholds are taken. By default that is the curve's midpoint, or with a fixed
    #: guess rate that is not tied to the lapse rate, halfway from it to 1.
    prob: tuple[float, ...] | None = None

    @property
    def forced_choice(self) -> bool:
        """Whether the guess rate is a known chance level."""
        return self.options.fixed.get("guess", 0) > 0

    @property
    def recipe(self) -> dict[str, Any]:
        return {"fun": self.family.stored, "tied": self.family.tied, "log": self.log, "prob": self.prob}

    def describe(self, data: Counts) -> list[str]:
        return ["log axis"] * self.log + super().describe(data)

    def held_within(self, larger: Self) -> dict[str, float]:
        held = super().held_within(larger)
        if self.log != larger.log:
            raise NotNestedError("they differ in log=")
        if larger.family.tied and not self.family.tied and held.pop("guess", np.nan) != held.get("lapse"):
            raise NotNestedError("only the larger one ties guess to lapse")
        if self.family.tied and not larger.family.tied and "lapse" in held:
            held["guess"] = held["lapse"]
        return held

    def fit(self, data: Counts, history: list[Floats] | None = None) -> Estimates:
        k, n = data.n_yes, data.n_at_level
        on_axis = replace(data, x=self.axis(data.x))
        with np.errstate(all="ignore"):
            estimates = solving.solve(self._build_problem(on_axis), self.options, data, history)
            if self.options.shared:
                from rtfit.core.models import curve_sharing  # scipy.sparse is slow to import.

                curve_sharing.Scan(self.family, self.options, self._build_problem).improve(on_axis, estimates)
            if data.held is None:  # A profile wants only the maximum, wherever that lies.
                flat = self._is_flat(self.arguments(data, estimates.params))
                curve_diagnosis.diagnose(self.family, self.options, on_axis, estimates, flat)
                for threshold in self.thresholds(self.arguments(data, estimates.params)).values():
                    estimates.flags[threshold.outside] |= Flag.EXTRAPOLATED
        coefficients = data.total(_log_ways(k, n))
        estimates.loglik[:] += coefficients
        for steps in history or ():
            steps[:, -1] += coefficients
        return estimates

    def deviance(self, data: Counts, estimates: Estimates) -> Floats:
        """Return twice what each group's log-likelihood falls short of that of the observed proportions."""
        k, n = data.n_yes, data.n_at_level
        best = data.total(_log_ways(k, n) + special.xlogy(k, k / n) + special.xlogy(n - k, 1 - k / n))
        return np.maximum(2 * (best - estimates.loglik), 0)

    def arguments(self, data: Counts, params: Floats) -> Floats:
        """Add what decides whether a threshold exists: the lowest and highest level, and whether the fit is a step.

        A level of 0 does not count on a log axis or for the Weibull, where it informs the rates and no more.
        """
        levels = np.where(data.x > 0, data.x, np.nan) if self.log or self.family.sigmoid.from_zero else data.x
        step = np.zeros(len(data)) if data.is_step is None else data.is_step
        tested = np.column_stack([data.reduce(np.fmin, levels), data.reduce(np.fmax, levels), step])
        tested = np.broadcast_to(tested, (*params.shape[:-1], 3))
        return np.concatenate([super().arguments(data, params), tested], axis=-1)

    def axis(self, x: Any) -> Floats:
        """Return x as the sigmoid takes it."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(x) if self.log else np.asarray(x, float)

    def log_probabilities(self, x: Any, arguments: Floats) -> list[Floats]:
        curve = arguments[..., : len(self.family.parameters) + 1]  # The parameters and the direction.
        return pointwise.evaluate(self.family, log_probabilities, 2, self.axis(x), curve, "tail")

    def deviances(self, data: Counts, params: Floats) -> Floats:
        """Return each row's part of the deviance."""
        k, n = data.n_yes, data.n_at_level
        logs = self.log_probabilities(data.x, data.repeat(self.arguments(data, params)))
        with np.errstate(all="ignore"):
            sides = [np.where(c > 0, c * (np.log(c / n) - side), 0.0) for c, side in zip((k, n - k), logs, strict=True)]
        return np.maximum(2 * (sides[0] + sides[1]), 0)

    def probabilities(self, arguments: Floats) -> dict[str, Floats]:
        """Return the probability of each threshold, by the suffix of its name."""
        _, guess, lapse, _ = self.family.split(list(np.moveaxis(arguments, -1, 0)))
        if self.prob is not None:
            return {f"_{p!r}" * (len(self.prob) > 1): np.full(guess.shape, p) for p in self.prob}
        if "guess" in self.options.fixed:
            return {"": guess + (1 - guess) / 2}
        return {"": 0.5 + (guess - lapse) / 2}

    def thresholds(self, arguments: Floats) -> dict[str, thresholds.Threshold]:
        """Return each threshold, by the suffix of its name."""
        lowest, highest, step = np.moveaxis(arguments[..., -3:], -1, 0)
        tested = thresholds.Tested(lowest, highest, self._is_flat(arguments), step > 0)
        return {
            suffix: thresholds.read(self.family, arguments, probability, tested, self.log)
            for suffix, probability in self.probabilities(arguments).items()
        }

    def derived(self, arguments: Floats) -> dict[str, Floats]:
        found = {}
        for suffix, threshold in self.thresholds(arguments).items():
            found["threshold" + suffix] = threshold.x
            found["slope" + suffix] = threshold.slope
        return found

    def on_log_scale(self, name: str) -> bool:
        is_threshold = name.startswith("threshold") and name not in self.family.names
        return is_threshold and (self.log or self.family.sigmoid.from_zero)

    def template(self, data: Counts) -> Counts:
        return data

    def simulate(self, template: Counts, params: Floats, rng: np.random.Generator) -> Counts:
        log_yes = self.log_probabilities(template.x, template.repeat(self.arguments(template, params)))[0]
        return _redrawn(template, np.minimum(np.exp(log_yes), 1), rng)

    def resample(self, template: Counts, rng: np.random.Generator) -> Counts:
        """Resample within each level; but where levels have few trials, which could hardly vary, across them too."""
        k, n = template.n_yes, template.n_at_level
        totals = template.total(n).astype(np.int64)
        sparse = totals < _ENOUGH_A_LEVEL * template.sizes
        if sparse.any():
            owners = np.repeat(np.flatnonzero(sparse), totals[sparse])
            trials = (np.cumsum(totals) - totals)[owners] + rng.integers(totals[owners])
            drawn = np.bincount(np.searchsorted(np.cumsum(n), trials, side="right"), minlength=len(n))
            template = replace(template, n_at_level=np.where(template.repeat(sparse), drawn, n))
        return _redrawn(template, k / n, rng).keep(template.n_at_level > 0)

    def subsample(self, template: Counts, sizes: Ints, copies: int, rng: np.random.Generator) -> Counts:
        return subsamples.of_counts(template, sizes, copies, rng)

    def _build_problem(self, data: Counts) -> Problem:
        """Set up the search. `data` has x as the sigmoid takes it."""
        family = self.family
        options = self.options
        sigmoid = self.family.sigmoid
        x = data.x
        k = data.n_yes
        n = data.n_at_level
        line = np.log(x) if sigmoid.from_zero else x
        levels = replace(data, x=line).keep(np.isfinite(line))
        origin = levels.total(levels.x) / levels.sizes
        spread = np.sqrt(levels.total((levels.x - levels.repeat(origin)) ** 2) / levels.sizes)
        spread = np.where(spread > 1e-12 * np.abs(origin), spread, np.maximum(np.abs(origin), 1))
        rates = [options.fixed.get(name) for name in family.names[len(sigmoid.parameters) :]]
        # A level at x = 0 informs the rates, and no more.
        usable = data.total(data.new_levels()) >= solving.own_parameters(family.names, options)
        usable &= levels.total(levels.new_levels()) >= max(solving.own_parameters(sigmoid.names, options), 1)
        return Problem(
            family,
            [term(family, log_binomial, np.stack([x, k, n - k]), data.offsets, "tail")],
            [*starts(sigmoid, options, levels, origin, spread, rates), *warm_starts(data)],
            data.sizes.astype(float),
            origin,
            np.exp(origin) if sigmoid.from_zero else spread,
            usable,
            constants=data.constants,
            try_all_starts=rates != [0.0] * len(rates),  # With no rates, the likelihood has one peak.
            held=data.held,
        )

    def _is_flat(self, arguments: Floats) -> Bools:
        """Mark the fitted curves that hardly change from the lowest level to the highest."""
        lowest, highest, _ = np.moveaxis(arguments[..., -3:], -1, 0)
        if not self.options.free(self.family.sigmoid.names):
            return np.zeros(lowest.shape, bool)
        with np.errstate(invalid="ignore"):
            first, last = (np.subtract(*self.log_probabilities(x, arguments)) for x in (lowest, highest))
            return (np.abs(last - first) < _FLAT_LOG_ODDS) & (highest > lowest)


def with_steps(data: Counts, estimates: Estimates) -> Counts:
    """Mark the separated groups, for `PsychometricModel.arguments`.

    A replicate that is a step keeps its threshold, because an interval needs only the side on which that lies.
    """
    return replace(data, is_step=estimates.marked(Flag.SEPARATED))


def _log_ways(k: Floats, n: Floats) -> Floats:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def _redrawn(data: Counts, probability: Floats, rng: np.random.Generator) -> Counts:
    n = data.n_at_level
    return replace(data, n_yes=rng.binomial(n.astype(np.int64), probability).astype(float))
