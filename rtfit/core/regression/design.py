"""A regression's design matrices, in coordinates that have no unit and are as near orthogonal as can be.

R is the number of rows, Q that of the free parameters, B that of the coefficients, and D that of the random effects
that a row has, over all factors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rtfit.core.regression.crossed import Layout
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.runtime.compiling import jit


class Factor(NamedTuple):
    """A grouping factor, such as the participants, with the d effects that each of its levels has."""

    #: (R,) The level of each row, from 0 and without gaps.
    codes: Ints
    #: (d, R) What each effect is multiplied by.
    columns: Floats
    #: (d,) The free parameter that each effect adds to, and a label that is equal in those that may correlate.
    #: Equal labels are neighbours.
    parameters: Ints
    blocks: Ints


class Fixed:
    """The fixed effects. The search's (B,) coordinates times `to_coefficients` are the user's coefficients."""

    def __init__(self, matrices: Sequence[Floats], units: Floats, bounds: Floats) -> None:
        """Take an (R, columns) matrix, a unit, and the (2, Q) bounds on the link scale for each parameter."""
        self.matrices: list[Floats] = []
        transforms = []
        limits = []
        for matrix, unit, ends in zip(matrices, units, bounds.T, strict=True):
            cells = distinct_cells(matrix)
            # Where each cell has a value of its own, those values are the coordinates, so that they can be bounded.
            transform = unit * (_orthonormalising(matrix) if cells is None else np.linalg.inv(cells))
            self.matrices.append(np.ascontiguousarray((matrix @ transform).T))
            transforms.append(transform)
            limits.append(np.tile([-np.inf, np.inf] if cells is None else ends / unit, (matrix.shape[1], 1)))
        self.to_coefficients: Floats = linalg.block_diag(*transforms)
        #: (2, B)
        self.bounds = np.vstack(limits).T
        #: (B,) The parameter that each coordinate belongs to.
        self.parameters = np.repeat(range(len(matrices)), [matrix.shape[1] for matrix in matrices])

    def predictors(self, coordinates: Floats) -> Floats:
        """Return the (Q, R) values on the link scale."""
        return np.array([np.dot(coordinates[self.parameters == q], matrix) for q, matrix in enumerate(self.matrices)])

    def pulled_back(self, slopes: Floats) -> Floats:
        """Return the (B,) gradient that goes with (Q, R) slopes."""
        return np.concatenate([np.dot(matrix, own) for matrix, own in zip(self.matrices, slopes, strict=True)])

    def information(self, curvature: Floats, places: Ints) -> Floats:
        """Return the (B, B) curvature that goes with the rows' (T, R) one."""
        pairs = list(enumerate(self.matrices))
        return np.block([[(one * curvature[places[p, q]]) @ other.T for q, other in pairs] for p, one in pairs])

    def nearest(self, predictors: Floats) -> Floats:
        """Return the coordinates that come closest to (Q, R) `predictors`. The columns are orthogonal."""
        lengths = np.concatenate([np.einsum("br,br->b", matrix, matrix) for matrix in self.matrices])
        return np.clip(self.pulled_back(predictors) / lengths, *self.bounds)


class Random:
    """The random effects. They are a lower-triangular (D, D) `root` times standard normal ones, as in lme4."""

    def __init__(self, factors: Sequence[Factor], units: Floats) -> None:
        """The factor with the most effects in all should come first."""
        self.widths = [len(factor.columns) for factor in factors]
        self.layout = Layout.of([factor.codes for factor in factors], self.widths)
        self.parameters: Ints = np.concatenate([factor.parameters for factor in factors])
        self.size = len(units)
        #: (D,) The number of levels of each effect's factor.
        self.levels = np.repeat([factor.codes.max() + 1 for factor in factors], self.widths)
        labels = np.concatenate([factor.blocks + len(self.parameters) * k for k, factor in enumerate(factors)])
        #: (D, D) The entries of the root that are estimated.
        self.is_free = np.tril(labels[:, None] == labels)
        columns = np.vstack([factor.columns for factor in factors])
        #: (D, D) From the effects on `columns` to the user's.
        self.to_effects = np.zeros(self.is_free.shape)
        for label, parameter in set(zip(labels, self.parameters, strict=True)):
            own = np.flatnonzero((labels == label) & (self.parameters == parameter))
            self.to_effects[np.ix_(own, own)] = units[parameter] * _orthonormalising(columns[own].T)
        self.columns = np.ascontiguousarray(self.to_effects.T @ columns)

    def root(self, entries: Floats) -> Floats:
        """Return the root that has these free entries."""
        root = np.zeros(self.is_free.shape)
        root[self.is_free] = entries
        return root

    def predictors(self, by_cell: Floats) -> Floats:
        """Return what (C, D) effects add to the (Q, R) predictors."""
        out = np.zeros((self.size, self.columns.shape[1]))
        _spread(self.layout.cell_of, self.parameters, self.columns, by_cell, out)
        return out

    def pulled_back(self, slopes: Floats) -> Floats:
        """Return each cell's (C, D) gradient, from the rows' (Q, R) slopes."""
        out = np.zeros(self.layout.places.shape)
        _collect(self.layout.cell_of, self.parameters, self.columns, np.ascontiguousarray(slopes), out)
        return out

    def blocks(self, curvature: Floats, places: Ints) -> Floats:
        """Return each cell's (C, D, D) curvature, from the rows' (T, R) one."""
        out = np.zeros((*self.layout.places.shape, len(self.parameters)))
        pairs = places[np.ix_(self.parameters, self.parameters)]
        _collect_blocks(self.layout.cell_of, pairs, self.columns, np.ascontiguousarray(curvature), out)
        return out

    def by_row(self, blocks: Floats, places: Ints) -> Floats:
        """Return the (T, R) weights that make a sum over the rows' curvature equal one over `blocks` times theirs."""
        out = np.zeros((places.max() + 1, self.columns.shape[1]))
        pairs = places[np.ix_(self.parameters, self.parameters)]
        _spread_blocks(self.layout.cell_of, pairs, self.columns, blocks, out)
        return out


def _orthonormalising(matrix: Floats) -> Floats:
    """Return the matrix that makes the columns of a full-rank one orthogonal, each with a mean square of 1."""
    triangle = np.linalg.qr(matrix, mode="r") / np.sqrt(len(matrix))
    return np.linalg.inv(triangle * np.sign(np.diagonal(triangle))[:, None])


def distinct_cells(matrix: Floats) -> Floats | None:
    """Return the distinct rows, if there are just as many as columns."""
    scaled = np.random.default_rng(0).uniform(1, 2, matrix.shape[1]) / np.abs(matrix).max(axis=0)
    examples = np.unique((matrix @ scaled).round(11), return_index=True)[1]
    return matrix[examples] if len(examples) == matrix.shape[1] else None


@jit
def _spread(cell_of: Ints, parameters: Ints, columns: Floats, by_cell: Floats, out: Floats) -> None:
    for row in range(len(cell_of)):
        for i in range(len(parameters)):
            out[parameters[i], row] += columns[i, row] * by_cell[cell_of[row], i]


@jit
def _collect(cell_of: Ints, parameters: Ints, columns: Floats, slopes: Floats, out: Floats) -> None:
    for row in range(len(cell_of)):
        for i in range(len(parameters)):
            out[cell_of[row], i] += columns[i, row] * slopes[parameters[i], row]


@jit
def _collect_blocks(cell_of: Ints, pairs: Ints, columns: Floats, curvature: Floats, out: Floats) -> None:
    for row in range(len(cell_of)):
        block = out[cell_of[row]]
        for i in range(len(pairs)):
            for j in range(i + 1):
                block[i, j] += columns[i, row] * columns[j, row] * curvature[pairs[i, j], row]
    for block in out:
        for i in range(len(pairs)):
            for j in range(i):
                block[j, i] = block[i, j]


@jit
def _spread_blocks(cell_of: Ints, pairs: Ints, columns: Floats, blocks: Floats, out: Floats) -> None:
    for row in range(len(cell_of)):
        block = blocks[cell_of[row]]
        for i in range(len(pairs)):
            for j in range(i + 1):
                out[pairs[i, j], row] += (1 + (i != j)) * columns[i, row] * columns[j, row] * block[i, j]
