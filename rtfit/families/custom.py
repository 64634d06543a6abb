"""Families made from a user's Python functions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rtfit.core.data.summary import Summary
from rtfit.core.formula.tabulated import Table, guarded, look_up, tails_of
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification import pointwise
from rtfit.core.specification.family import RTFamily
from rtfit.core.specification.parameters import Kind, Parameter, Start
from rtfit.core.specification.quadrature import Density


def check_name(parameter: str) -> None:
    if parameter in ("mean", "sd", "skew", "n", "status", "replicate", "loglik", "attempt", "iteration"):
        raise ValueError(f"Results have a column {parameter!r} of their own. Give the parameter another name.")


def _declared(name: str, bounds: tuple[float, float]) -> Parameter:
    """Return a parameter of which only the bounds are known."""
    return Parameter(name, Kind.POSITIVE if bounds[0] >= 0 else Kind.REAL, power=None, bounds=bounds)


def from_functions(recipe: Mapping[str, Any]) -> RTFamily:
    """Make a family from the checked arguments of `rtfit.family`."""
    names = list(recipe["params"])
    shift = recipe["shift"]
    parameters = [
        Parameter(name, Kind.SHIFT, bounds=bounds) if name == shift else _declared(name, bounds)
        for name, bounds in recipe["params"].items()
    ]
    density = Density(guarded(recipe["logpdf"], "logpdf"), names.index(shift) if shift else None)
    log_tails = density.log_tails if recipe["cdf"] is None else tails_of(guarded(recipe["cdf"], "cdf"))

    def starts(data: Summary) -> list[Start]:
        values = np.full((len(data.n), len(names)), np.nan)
        start = recipe["start"]
        for group in np.flatnonzero(data.sd > 0):
            given = start(data.trials.group(group).x.copy()) if callable(start) else start
            given = [given.get(name) for name in names] if hasattr(given, "get") else list(given)
            if len(given) != len(names) or any(value is None for value in given):
                raise ValueError(f"start must give a value for each of {', '.join(names)}, but gave {given}.")
            values[group] = given
        if shift:
            values[:, names.index(shift)] = np.minimum(
                values[:, names.index(shift)], data.shift_limit - data.mean_excess / data.n
            )
        return [Start(list(values.T))]

    def sample(rng: np.random.Generator, *params: Floats) -> Floats:
        return pointwise.quantile(family, rng.random(params[0].shape), np.stack(params, axis=-1))

    table = Table(len(names), density.log_density, log_tails, density.mass)
    family = from_table(recipe["name"], parameters, table, starts, density.moments, sample, {"functions": recipe})
    return family


def worst_mass(family: RTFamily, params: Floats) -> float | None:
    """Return what a user's density integrates to in one of the first groups, if that is clearly not 1."""
    masses = (
        table.mass(row[first : first + table.size])
        for table, first in family.tables
        if table.mass is not None
        for row in params[np.isfinite(params).all(axis=1)][:5]
    )
    return next((mass for mass in masses if abs(mass - 1) > 0.02), None)


def from_table(
    name: str, parameters: Sequence[Parameter], table: Table, starts: Any, moments: Any, sample: Any, recipe: Any
) -> RTFamily:
    return RTFamily(
        name=name,
        label=name,
        parameters=tuple(parameters),
        log_density=lambda x, *params: look_up(x, *params).log,
        log_tail=look_up,
        starts=starts,
        moments=moments,
        sample=sample,
        multimodal=True,
        tables=((table, 0),),
        cost=300,
        recipe=recipe,
    )
