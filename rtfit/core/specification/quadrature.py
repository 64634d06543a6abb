"""A density's tails and moments, by numerical integration.

One pass over fixed panels gives the tails at all points. scipy's `tanhsinh` integrates anew for each point, and takes
some 70 times as long for a group of 160 trials.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rtfit.core.formula.tabulated import distinct_rows
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification.family import Moments

#: Panels for integrating a density: from 1e-9 to 1e9 on either side of its origin, each 4% wider than the last.
_PANELS = 2.0 ** (np.arange(-30 * 16, 30 * 16 + 1) / 16)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


class Density:
    """A log density of (x, *params), which begins at the parameter with the index `shift` if there is one."""

    def __init__(self, logpdf: Callable[..., Floats], shift: int | None) -> None:
        self.logpdf = logpdf
        self.shift = shift

    def log_density(self, x: Floats, *params: float) -> Floats:
        """Return the log density, with minus infinity for NaN and below the shift."""
        values = self.logpdf(x, *params)
        return np.where(np.isnan(values) | (self.shift is not None and x <= params[self.shift]), -np.inf, values)

    def log_tails(self, x: Floats, *params: float) -> tuple[Floats, Floats]:
        """Return the logs of the lower and of the upper tail."""
        panels = self._panels(params)
        x = np.clip(np.nan_to_num(x), panels[0], panels[-1])
        edges = np.union1d(panels, x)
        masses = self._masses(edges, params)[1].sum(axis=1)
        places = np.searchsorted(edges, x)
        with np.errstate(divide="ignore"):
            below = np.append(0, np.cumsum(masses))
            above = np.append(np.cumsum(masses[::-1])[::-1], 0)
            return np.log(below[places]), np.log(above[places])

    def mass(self, params: Any) -> float:
        """Return the integral of the density."""
        return float(self._masses(self._panels(params), params)[1].sum())

    def moments(self, *params: Floats) -> Moments:
        """Return the moments, for arrays of parameters."""

        def one(*own: float) -> tuple[float, float, float]:
            if not np.isfinite(own).all():
                return math.nan, math.nan, math.nan
            x, masses = self._masses(self._panels(own), own)
            mean = (masses * x).sum()
            second = (masses * (x - mean) ** 2).sum()
            third = (masses * (x - mean) ** 3).sum()
            return mean, np.sqrt(second), third / second**1.5

        rows = np.stack(np.broadcast_arrays(*params), axis=-1)
        distinct, which = distinct_rows(rows.reshape(-1, len(params)))
        found = np.array([one(*row) for row in distinct]).reshape(-1, 3)[which]
        return Moments(*found.T.reshape(3, *rows.shape[:-1]))

    def _panels(self, params: Sequence[float]) -> Floats:
        if self.shift is None:
            return np.concatenate([-_PANELS[::-1], [0], _PANELS])
        return params[self.shift] + np.append(0, _PANELS)

    def _masses(self, edges: Floats, params: Sequence[float]) -> tuple[Floats, Floats]:
        half = np.diff(edges)[:, None] / 2
        x = edges[:-1, None] + half * (1 + _NODES)
        with np.errstate(all="ignore"):
            masses = half * _WEIGHTS * np.exp(self.log_density(x.ravel(), *params)).reshape(x.shape)
        return x, np.where(np.isfinite(masses), masses, 0.0)
