"""Families made from scipy's distribution classes, such as ``stats.Normal`` and those of ``make_distribution``.

scipy has no public way to list a class's parameters or to tell what it was made from, so this reads private names:
``_parameterizations``, ``_variable``, and the methods that end in ``_formula``.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification.family import RTFamily
from rtfit.families import custom
from rtfit.families.scipy_stats import from_scipy

#: Start values are chosen from at most this many combinations.
_MOST_STARTS = 20_000


def is_class(dist: Any) -> bool:
    """Whether this is one of scipy's classes, continuous or not."""
    return isinstance(dist, type) and hasattr(dist, "logccdf") and hasattr(dist, "_parameterizations")


def is_discrete(dist: Any) -> bool:
    """Whether this is a discrete class, or an instance of one. Those too have a ``logpdf``."""
    kind = dist if isinstance(dist, type) else type(dist)
    return any(base.__name__ == "DiscreteDistribution" for base in kind.__mro__)


def from_class(dist: Any) -> RTFamily:
    """Make a family. Where the class stands for one of scipy's older distributions, that one does the work."""
    from scipy import stats  # Whoever has the class has imported this already.

    source = _made_from(dist)
    if isinstance(source, stats.rv_continuous):
        return from_scipy(source)
    if dist is getattr(stats, "Logistic", None):
        return from_scipy(stats.logistic)
    if dist is stats.Uniform:  # Its two ends cannot be told from ordinary parameters, but a `loc` can be a shift.
        return from_scipy(stats.uniform)
    if dist is stats.Normal:
        normal = from_scipy(stats.norm)
        loc, scale = normal.parameters
        parameters = (replace(loc, name="mu"), replace(scale, name="sigma"))
        recipe = {"scipy_class": "Normal"}
        return replace(normal, name="scipy.Normal", label="scipy.Normal", parameters=parameters, recipe=recipe)
    return _from_any_class(dist, source)


def from_stored(stored: Any) -> RTFamily:
    """Make the family again from a class, its name in ``scipy.stats``, or what ``make_distribution`` was given."""
    from scipy import stats  # Slow to import.

    if isinstance(stored, str):
        return from_class(getattr(stats, stored))
    return from_class(stored if is_class(stored) else stats.make_distribution(stored))


def _made_from(dist: Any) -> Any:
    """Return what ``make_distribution`` made the class from, or None. The class itself cannot be pickled."""
    methods = (value for name, value in vars(dist).items() if name.endswith("_formula"))
    return next((method.__self__ for method in methods if hasattr(method, "__self__")), None)


def _from_any_class(dist: Any, source: Any) -> RTFamily:
    """Make a family with the class's own parameters or, if it has none, with a ``loc`` and a ``scale``."""
    first = next(iter(dist._parameterizations), None)
    declared = first.parameters if first else {}
    bounds = {name: _numeric(parameter.domain.endpoints) for name, parameter in declared.items()}
    for name in declared:
        custom.check_name(name)
    if declared:
        lower_end = dist._variable.domain.endpoints[0]
        shift = str(lower_end) if isinstance(lower_end, str) else None
    else:
        shift = "loc" if dist().support()[0] == 0 else None
        bounds = {"loc": (0.0 if shift else -math.inf, math.inf), "scale": (0.0, math.inf)}

    def given(*params: Any) -> Any:
        named = dict(zip(bounds, params, strict=True))
        return dist(**named) if declared else dist() * named["scale"] + named["loc"]

    def start(rts: Floats) -> Floats:
        """Return the combination of plausible values under which a few quantiles of the RTs are likeliest."""
        combinations = _combinations([_plausible(rts, *pair) for pair in bounds.values()])
        with np.errstate(all="ignore"):
            densities = given(*combinations.T).logpdf(np.quantile(rts, np.linspace(0, 1, 15))[:, None])
            loglik = densities.sum(axis=0)
        return combinations[np.where(np.isfinite(loglik), loglik, -np.inf).argmax()]

    # Without a formula, scipy integrates for each x separately, which is far slower than rtfit's way.
    has_cdf = any("_cdf_formula" in vars(base) for base in dist.__mro__ if base is dist or not _is_scipys(base))
    functions = {
        "logpdf": lambda x, *params: given(*params).logpdf(x),
        "cdf": (lambda x, *params: given(*params).cdf(x)) if has_cdf else None,
        "params": bounds,
        "start": start,
        "shift": shift,
        "name": (dist if source is None else type(source)).__name__,
    }
    return replace(custom.from_functions(functions), recipe={"scipy_class": dist if source is None else source})


def _is_scipys(base: type) -> bool:
    return base.__module__.startswith("scipy.")


def _numeric(endpoints: Any) -> tuple[float, float]:
    """Return a parameter's limits. One that depends on another parameter is left to scipy, which gives NaN past it."""
    low, high = (None if isinstance(end, str) or callable(end) else float(end) for end in endpoints)
    return -math.inf if low is None else low, math.inf if high is None else high


def _plausible(rts: Floats, low: float, high: float) -> Floats:
    """Return values that a parameter of unknown meaning might have: times, rates, logs of times, and shapes."""
    spread = rts.std()
    times = np.array([rts.mean(), spread, spread / 3, rts.min() * 0.8, rts.min() - spread / 10, rts.max() + spread])
    times = times[times != 0]
    values = np.concatenate([times, 1 / times[:2], np.log(np.abs(times[:2])), [-0.2, 0.2, 0.5, 2.0, 6.0]])
    inside = values[(low < values) & (values < high)]
    if math.isfinite(high - low):
        return np.append(inside, low + (high - low) * np.array([0.1, 0.5, 0.9]))
    return inside if len(inside) else np.array([low + 1 if math.isfinite(low) else high - 1])


def _combinations(choices: list[Floats]) -> Floats:
    """Return a row for each combination or, if they are too many, for a fixed sample of them."""
    if math.prod(map(len, choices)) <= _MOST_STARTS:
        return np.stack(np.meshgrid(*choices), axis=-1).reshape(-1, len(choices))
    rng = np.random.default_rng(0)
    return np.column_stack([rng.choice(values, _MOST_STARTS) for values in choices])
