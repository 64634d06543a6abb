"""A distribution with given parameters."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtfit.api import stored_arrays
from rtfit.api.lists import takes_lists
from rtfit.arguments import checks
from rtfit.arguments.declared import find_family, from_recipe, recipe_of
from rtfit.arguments.parameters import by_parameter, parameter_value
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification import pointwise
from rtfit.core.specification.family import RTFamily
from rtfit.core.specification.parameters import Kind


class Distribution:
    """A distribution in the manner of a frozen one from ``scipy.stats``.

    Get one from `rtfit.distribution` or `Fit.distribution`. Its methods take a number or an array, and broadcast
    it against the parameters.
    """

    __module__ = "rtfit"

    def __init__(self, family: RTFamily, params: Floats) -> None:
        self._family = family
        self._params = np.array(params)

    @property
    def params(self) -> dict[str, Any]:
        """The parameters, by name."""
        pairs = zip(self._family.names, self._columns(), strict=True)
        return {name: values.copy() if values.ndim else float(values) for name, values in pairs}

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the log of the density."""
        return pointwise.log_pdf(self._family, checks.array_like("x", x), self._params)[()]

    def logcdf(self, x: ArrayLike) -> Any:
        """Return the log of the probability of a value up to x."""
        return pointwise.log_tails(self._family, checks.array_like("x", x), self._params)[0][()]

    def logsf(self, x: ArrayLike) -> Any:
        """Return the log of the probability of a value above x."""
        return pointwise.log_tails(self._family, checks.array_like("x", x), self._params)[1][()]

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Any:
        """Return the probability of a value up to x."""
        return np.exp(self.logcdf(x))

    def sf(self, x: ArrayLike) -> Any:
        """Return the probability of a value above x."""
        return np.exp(self.logsf(x))

    def hazard(self, x: ArrayLike) -> Any:
        """Return the density over the survivor function."""
        x = checks.array_like("x", x)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.exp(self.logpdf(x) - self.logsf(x))

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantiles at the probabilities q; NaN for a q outside [0, 1]."""
        return pointwise.quantile(self._family, checks.array_like("q", q), self._params)[()]

    @takes_lists("size")
    def rvs(self, size: int | tuple[int, ...] | None = None, seed: Any = None) -> Any:
        """Draw random values. `seed` is an integer or a ``numpy.random.Generator``."""
        shape = (
            self._params.shape[:-1] if size is None else tuple(checks.whole("size", n, 0) for n in checks.as_list(size))
        )
        columns = [np.broadcast_to(values, shape).ravel() for values in self._columns()]
        return self._family.sample(np.random.default_rng(seed), *columns).reshape(shape)[()]

    def mean(self) -> Any:
        """Return the mean."""
        return self._family.moments(*self._columns()).mean

    def std(self) -> Any:
        """Return the standard deviation."""
        return self._family.moments(*self._columns()).sd

    def skew(self) -> Any:
        """Return the third central moment over the cube of the standard deviation."""
        return self._family.moments(*self._columns()).skew

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self.params.items())
        return f"rtfit.distribution({self._family.name!r}, {values})"

    def __getstate__(self) -> dict[str, Any]:
        return {"dist": recipe_of(self._family.stored), "params": stored_arrays.portable(self._params)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._family = from_recipe(state["dist"])
        self._params = stored_arrays.plain(state["params"])

    def _columns(self) -> Floats:
        return np.moveaxis(self._params, -1, 0)


def distribution(dist: Any, /, **params: ArrayLike) -> Distribution:
    """Return a distribution with the given parameters.

    Parameters
    ----------
    dist : str or family
        The family, as in `rtfit.fit`.
    **params : float or array
        Its parameters, by name. A shift that is left out is 0.

    Examples
    --------
    >>> wald = rtfit.distribution("wald", shift=200, drift=0.16, threshold=45)
    >>> print(wald.mean(), wald.cdf(500).round(4))
    481.25 0.6396
    """
    family = find_family(dist)
    given = by_parameter(family, "params", params)
    columns = []
    for parameter in family.parameters:
        if parameter.name not in given and parameter.kind is not Kind.SHIFT:
            raise ValueError(f"The {family.label} needs {', '.join(family.names)}; {parameter.name} is missing.")
        values = np.asarray(checks.array_like(parameter.name, given.get(parameter.name, 0.0)))
        if values.dtype == object:
            values = np.asarray(values.tolist())
        for extreme in (values.min(), values.max()) if values.dtype.kind in "iuf" and values.size else (values,):
            parameter_value(parameter.name, extreme, parameter)
        columns.append(values.astype(float))
    return Distribution(family, np.stack(np.broadcast_arrays(*columns), axis=-1))
