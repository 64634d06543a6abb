"""Any family with a uniform component for outliers."""

import functools
import math

import numpy as np

from rtfit.core import bins
from rtfit.core.arrays import Bools, Floats
from rtfit.core.family import Family
from rtfit.core.formula import Jet, Tail, log, where
from rtfit.core.formula.tails import log_weighted_sum
from rtfit.core.mixtures import MOST_DIVISIONS, loosened, mixed_tail, too_narrow
from rtfit.core.parameters import Components, Kind, Parameter, SpecialCase, Start
from rtfit.core.summary import Summary, summarise


@functools.cache
def contaminated(family: Family) -> Family:
    """Return the family with a uniform component. Its two constants are that component's range."""
    size = len(family.parameters)

    def log_density(x: Jet, *arguments: Jet) -> Jet:
        *own, share, low, high = arguments
        uniform = where((x < low) | (x > high), -math.inf, -log(high - low))
        return log_weighted_sum([1 - share, share], [family.density_anywhere(x, *own), uniform])

    def log_tail(x: Jet, *arguments: Jet) -> Tail:
        *own, share, low, high = arguments
        inside = where(x < low, low, where(x > high, high, x))
        uniform = log((inside - low) / (high - low)), log((high - inside) / (high - low))
        return mixed_tail([1 - share, share], [family.tail_anywhere(x, *own).both(), uniform])

    def starts(data: Summary) -> list[Start]:
        """Start from the trials within wide fences, from those within narrow ones, and from all."""
        trials = data.trials.bare()
        low, high = trials.spread(bins.quantiles_at(trials, (0.25, 0.75))).T
        found = []
        for below, above in ((2, 4), (1, 2), (math.inf, math.inf)):
            inside = ~((trials.x < low - below * (high - low)) | (trials.x > high + above * (high - low)))
            kept = summarise(trials.keep(inside | (high == low)))
            for start in family.starts(kept)[: MOST_DIVISIONS if family.components else 1]:
                found.append(Start([*start.values, np.clip(1 - kept.n / data.n, 0.005, 0.4)]))
        return found

    def sample(rng: np.random.Generator, *arguments: Floats) -> Floats:
        *own, share, low, high = arguments
        return np.where(rng.random(share.shape) < share, rng.uniform(low, high), family.sample(rng, *own))

    def collapsed(arguments: Floats, n: Floats, spread: Floats) -> Bools:
        if family.components is not None:
            return family.components.collapsed(arguments[:, :size], n, spread)
        return too_narrow(family.moments(*arguments.T[:size]).sd, n, spread)

    inner = family.components or Components(collapsed, lambda rows: np.zeros(len(rows), bool), lambda rows: rows)
    return Family(
        name=f"{family.name}+contaminant",
        label=f"{family.label} with a contaminant",
        parameters=(*map(loosened, family.parameters), Parameter("p_contaminant", Kind.PROPORTION, bounds=(0.0, 0.5))),
        constants=2,
        log_density=log_density,
        log_tail=log_tail,
        starts=starts,
        moments=lambda *arguments: family.moments(*arguments[:size]),
        sample=sample,
        penalties=tuple(
            each._replace(log_shape=lambda *a, shape=each.log_shape: shape(*a[:size])) for each in family.penalties
        ),
        special_cases={family.name: SpecialCase(needs={}, sets={"p_contaminant": 0.0})},
        multimodal=True,
        components=Components(
            collapsed,
            lambda rows: inner.disordered(rows[:, :size]),
            lambda rows: np.hstack([inner.relabelled(rows[:, :size]), rows[:, size : size + 1]]),
        ),
        tables=family.tables,
        cost=8 * family.cost,
        recipe={"contaminated": family.stored},
        clean=family,
    )


def contaminant_range(low: float, high: float, count: int, limits: tuple[float, float]) -> tuple[float, float]:
    """Return the range of all the trials, widened by one mean gap on each side so that none lies on its edge.

    It does not reach below 0 unless the trials do, and a limit of truncation takes the place of that end. One
    group's own range would not do: without outliers it is so narrow that the uniform takes over the right tail.
    """
    gap = (high - low) / max(count - 1, 1)
    low, high = max(low - gap, 0.0) if low > 0 else low - gap, high + gap
    return limits[0] if math.isfinite(limits[0]) else low, limits[1] if math.isfinite(limits[1]) else high
