"""The likelihood with the random effects integrated out, by Laplace's approximation, and its exact gradient.

With standard normal effects u, the rows' log-likelihood l, and H the curvature of l - u'u / 2 at its peak::

    log L = l - u'u / 2 - log det(H) / 2

A point has the fixed effects' B coordinates, and then the free entries of the random effects' root.
"""

from typing import NamedTuple

import numpy as np

from rtfit.core.regression.crossed import Factorisation, Floored
from rtfit.core.regression.design import Fixed, Random
from rtfit.core.regression.rows import Derivatives, RowLikelihood
from rtfit.core.runtime.arrays import Floats

#: The search for the effects ends when a step would gain less than this.
_TOLERANCE = 1e-12
_MOST_STEPS = 100
_FEW_EFFECTS = 8
#: A point that needs this much damping is so far from the last that a shorter step is the quicker way.
_TOO_FAR = 1e4
#: The step with which the curvature is differenced, in each parameter's unit.
_STEP = 1e-4


class Mode(NamedTuple):
    """The most likely random effects at one point."""

    point: Floats
    loglik: float
    #: (U,) Standard normal effects.
    effects: Floats
    #: (U,) The last step, which was too small to take.
    remainder: Floats
    #: (Q, R)
    predictors: Floats
    rows: Derivatives
    #: (C, D, D) The cells' curvature, before the root is applied.
    blocks: Floats
    factorisation: Factorisation
    floored: Floored


class Laplace:
    """A mixed model's marginal likelihood."""

    def __init__(self, rows: RowLikelihood, fixed: Fixed, random: Random, units: Floats) -> None:
        self.rows = rows
        self.fixed = fixed
        self.random = random
        self.units = units
        self.size = len(fixed.parameters)
        self.bounds = np.hstack([fixed.bounds, np.tile([[-np.inf], [np.inf]], random.is_free.sum())])

    def at(self, point: Floats, near: Mode | None) -> Mode | None:
        """Find the effects, beginning with those of a mode `near` by. Return None where there is no peak."""
        random = self.random
        layout = random.layout
        root = random.root(point[self.size :])
        base = self.fixed.predictors(point[: self.size])

        def evaluate(effects: Floats) -> tuple[float, Floats, Derivatives]:
            predictors = base + random.predictors(effects[layout.places] @ root.T)
            rows = self.rows(predictors)
            return (
                np.nan_to_num(rows.values.sum() - effects @ effects / 2, nan=-np.inf, neginf=-np.inf),
                predictors,
                rows,
            )

        effects = np.zeros(layout.total) if near is None else self._carried_over(near, point, root)
        value, predictors, rows = evaluate(effects)
        damping = 0.0
        for _ in range(_MOST_STEPS if np.isfinite(value) else 0):
            blocks = random.blocks(rows.curvature, self.rows.places)
            factorisation, damping = self._damped(_sandwiched(blocks, root.T), damping)
            if factorisation is None or (near is not None and damping > _TOO_FAR):
                return None
            gradient = layout.gathered(random.pulled_back(rows.slopes) @ root) - effects
            step = factorisation.solve(gradient)
            gain = gradient @ step
            if gain < _TOLERANCE * max(1, layout.total / 100):
                if damping:
                    return None
                floored = factorisation.floored()
                loglik = value - floored.log_determinant / 2
                return Mode(point, loglik, effects, step, predictors, rows, blocks, factorisation, floored)
            # Rounding hides a gain that is this small beside the value.
            slack = 1e-14 * (abs(value) + self.rows.rows)
            for _ in range(30):
                trial = evaluate(effects + step)
                if trial[0] >= value + 1e-4 * (gradient @ step) - slack:
                    break
                step *= 0.4
            else:
                return None
            effects = effects + step
            value, predictors, rows = trial
        return None

    def gradient(self, mode: Mode) -> Floats:
        """Return the gradient, in which the effects follow the point, and the curvature follows both."""
        random = self.random
        layout = random.layout
        root = random.root(mode.point[self.size :])
        inverse = mode.factorisation.inverse_blocks(mode.floored)
        weights = random.by_row(_sandwiched(inverse, root), self.rows.places)
        # How the determinant changes with each row's predictors. That takes third derivatives, so they are differenced.
        through_curvature = np.empty(mode.predictors.shape)
        for q, step in enumerate(np.diag(_STEP * self.units)[:, :, None]):
            change = self.rows(mode.predictors + step).curvature - self.rows(mode.predictors - step).curvature
            through_curvature[q] = np.einsum("tr,tr->r", weights, change) / (-4 * _STEP * self.units[q])
        through_curvature[~np.isfinite(through_curvature)] = 0
        response = mode.floored.steadied.solve(layout.gathered(random.pulled_back(through_curvature) @ root))[
            layout.places
        ]
        moved = response + mode.remainder[layout.places]
        slopes = mode.rows.slopes + through_curvature
        slopes -= self.rows.times_curvature(mode.rows.curvature, random.predictors(moved @ root.T))
        in_root = random.pulled_back(slopes).T @ mode.effects[layout.places]
        in_root += random.pulled_back(mode.rows.slopes).T @ response
        width = len(root)
        in_root -= np.einsum(
            "ijkl,jk->il",
            (mode.blocks.reshape(-1, width**2).T @ inverse.reshape(-1, width**2)).reshape((width,) * 4),
            root,
        )
        return np.concatenate([self.fixed.pulled_back(slopes), in_root[random.is_free]])

    def fixed_information(self, mode: Mode, entries: Floats | None = None) -> Floats | None:
        """Return the (B, B) information on the fixed effects if the rows' curvature and these `entries` were known."""
        random = self.random
        root = random.root(mode.point[self.size :] if entries is None else entries)
        factorisation = mode.factorisation
        if entries is not None:
            if (changed := Factorisation.of(random.layout, _sandwiched(mode.blocks, root.T))) is None:
                return None
            factorisation = changed
        curvature = mode.rows.curvature
        places = self.rows.places
        columns = [(q, column) for q, matrix in enumerate(self.fixed.matrices) for column in matrix]
        cross = np.array(
            [random.layout.gathered(random.pulled_back(curvature[places[q]] * column) @ root) for q, column in columns]
        )
        return self.fixed.information(curvature, places) - cross @ np.transpose(
            [factorisation.solve(each) for each in cross]
        )

    def rough_information(self, mode: Mode) -> Floats:
        """Return an information matrix for the search to begin with."""
        random = self.random
        information = np.zeros((len(mode.point),) * 2)
        information[: self.size, : self.size] = self.fixed_information(mode)
        diagonal = np.diagonal(random.root(mode.point[self.size :]))
        # An effect's variance, with that of the noise in which its level's trials show it.
        precision = np.abs(np.einsum("cii->i", mode.blocks)) / random.levels
        each = random.levels / (diagonal**2 + 1 / np.maximum(precision, 1e-3))
        entries = np.arange(self.size, len(mode.point))
        information[entries, entries] = 1.5 * each[np.nonzero(random.is_free)[0]]
        return information

    def _carried_over(self, near: Mode, point: Floats, root: Floats) -> Floats:
        """Return the effects that a quadratic likelihood about the mode `near` by would have at this point."""
        random = self.random
        layout = random.layout
        factorisation = Factorisation.of(layout, _sandwiched(near.blocks, root.T))
        if factorisation is None:
            return near.effects
        moved = near.predictors - self.fixed.predictors(point[: self.size])
        slopes = near.rows.slopes + self.rows.times_curvature(near.rows.curvature, moved)
        return factorisation.solve(layout.gathered(random.pulled_back(slopes) @ root))

    def _damped(self, blocks: Floats, last: float) -> tuple[Factorisation | None, float]:
        """Factorise with as little damping as makes the curvature that of a peak. Most trials' own is not."""
        for damping in [0.0, *(max(last / 8, 0.25) * 4.0 ** np.arange(16))]:
            if (found := Factorisation.of(self.random.layout, blocks, damping)) is not None:
                # Just enough would leave a direction with no curvature, and an endless step along it.
                return (Factorisation.of(self.random.layout, blocks, 2 * damping) if damping else found), damping
        return None, last


def _sandwiched(blocks: Floats, matrix: Floats) -> Floats:
    """Return matrix @ block @ matrix.T for each of the symmetric (C, D, D) blocks."""
    width = len(matrix)
    if width <= _FEW_EFFECTS:  # One product of large matrices is quicker than two and a transposition.
        return (blocks.reshape(-1, width**2) @ np.kron(matrix, matrix).T).reshape(blocks.shape)
    half = (blocks.reshape(-1, width) @ matrix.T).reshape(blocks.shape)
    return (half.transpose(0, 2, 1).reshape(-1, width) @ matrix.T).reshape(blocks.shape)
