"""The curvature of the random effects, and its factorisation.

Rows with the same level of every factor form a cell, and each of the C cells adds a (D, D) block, where D counts
the effects of all factors. The first factor's levels touch each other only through the other factors. So they are
eliminated one by one, which leaves a dense matrix for the other factors' M effects alone (a Schur complement).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from rtfit.core.data.batch import offsets_of
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.runtime.compiling import jit

#: The curvature is 1 without any data. Below this, a peak is too flat for its curvature to measure its width.
_FLAT = 0.5


class Layout(NamedTuple):
    """Where each cell's effects are in the vector of all U effects. That has the first factor's first."""

    #: (R,) Each row's cell. The cells are in the order of the first factor's L levels.
    cell_of: Ints
    #: (L + 1,) The cells at which those levels begin.
    offsets: Ints
    #: (C, D)
    places: Ints
    #: The first factor's effects for each level, and U.
    first: int
    total: int

    @classmethod
    def of(cls, codes: list[Ints], widths: list[int]) -> "Layout":
        """Lay out factors with these (R,) codes of levels, and these numbers of effects for each level."""
        cell_of = np.zeros(len(codes[0]), np.int64)
        for each in codes:
            _, examples, cell_of = np.unique(cell_of * (each.max() + 1) + each, return_index=True, return_inverse=True)
        starts = offsets_of(np.array([(each.max() + 1) * width for each, width in zip(codes, widths, strict=True)]))
        places = [
            start + each[examples, None] * width + np.arange(width)
            for start, each, width in zip(starts, codes, widths, strict=False)
        ]
        return cls(cell_of, offsets_of(np.bincount(codes[0][examples])), np.hstack(places), widths[0], int(starts[-1]))

    @property
    def split(self) -> int:
        """The number of the first factor's effects."""
        return (len(self.offsets) - 1) * self.first

    def gathered(self, by_cell: Floats) -> Floats:
        """Add up (C, D) values into the (U,) effects that they belong to."""
        return np.bincount(self.places.ravel(), by_cell.ravel(), self.total).astype(float, copy=False)


class Floored(NamedTuple):
    """A log determinant that cannot fall without limit.

    Where a level's trials leave two peaks, the curvature vanishes as one of them does. Laplace's approximation then
    takes the peak to be endlessly wide, and the search would be drawn to such points.
    """

    log_determinant: float
    #: (L, d, d) What the floor adds to the slopes in the diagonal blocks, and (M, M) the slope in the rest, if floored.
    excess: Floats
    dense: Floats | None
    #: The factorisation, with the floor too where there is one factor. The effects' response to a change uses it.
    steadied: "Factorisation"


class Factorisation(NamedTuple):
    """Of H, which is the identity plus all the cells' blocks. With d effects in the first factor:"""

    layout: Layout
    #: (L, d, d) The inverses of the first factor's diagonal blocks.
    inverses: Floats
    #: (C, d, D - d) Each cell's block between the first factor and the others, times that inverse.
    couplings: Floats
    #: (M, M) The lower Cholesky factor of what is left.
    dense: Floats
    log_determinant: float

    @classmethod
    def of(cls, layout: Layout, blocks: Floats, damping: float = 0.0) -> "Factorisation | None":
        """Factorise H + damping I from (C, D, D) `blocks`. Return None if that is not positive definite."""
        first = layout.first
        inverses = np.empty((len(layout.offsets) - 1, first, first))
        log_determinant = _invert_diagonal(layout.offsets, blocks, 1 + damping, inverses)
        if not np.isfinite(log_determinant):
            return None
        dense = (1 + damping) * np.eye(layout.total - layout.split)
        couplings = np.empty((len(blocks), first, blocks.shape[1] - first))
        if len(dense):
            _eliminate(layout.offsets, layout.places, layout.split, blocks, inverses, couplings, dense)
            upper, failed = linalg.lapack.dpotrf(dense.T, lower=False, overwrite_a=True)
            if failed or not np.isfinite(np.diagonal(upper)).all():
                return None
            dense = upper.T
        return cls(layout, inverses, couplings, dense, log_determinant + 2 * np.log(np.diagonal(dense)).sum())

    def solve(self, vector: Floats) -> Floats:
        """Return the (U,) solution of H x = `vector`."""
        layout = self.layout
        own = vector[: layout.split].reshape(-1, layout.first)
        first = np.einsum("lij,lj->li", self.inverses, own)
        if len(self.dense) == 0:
            return first.ravel()
        others = layout.places[:, layout.first :] - layout.split
        pushed = np.einsum("cij,ci->cj", self.couplings, own.repeat(np.diff(layout.offsets), axis=0))
        reduced = vector[layout.split :] - np.bincount(others.ravel(), pushed.ravel(), len(self.dense))
        rest = linalg.cho_solve((self.dense.T, False), reduced, check_finite=False)
        first -= np.add.reduceat(np.einsum("cij,cj->ci", self.couplings, rest[others]), layout.offsets[:-1])
        return np.concatenate([first.ravel(), rest])

    def floored(self) -> Floored:
        """Return the log determinant, with the floor under each eigenvalue of the diagonal blocks and of the rest."""
        log_determinant = self.log_determinant
        inverses = self.inverses
        excess = np.zeros(inverses.shape)
        near = np.flatnonzero(np.abs(inverses).sum(axis=2).max(axis=1) > 1 / _FLAT)  # No eigenvalue exceeds such a sum.
        if len(near):
            reciprocals, vectors = np.linalg.eigh(inverses[near])
            gain, slopes = _floor(1 / reciprocals)
            log_determinant += gain
            excess[near] = (vectors * (slopes - reciprocals)[:, None]) @ vectors.transpose(0, 2, 1)
            if len(self.dense) == 0:
                inverses = inverses.copy()
                inverses[near] = (vectors * np.minimum(reciprocals, 2 / _FLAT)[:, None]) @ vectors.transpose(0, 2, 1)
        dense = None
        if len(self.dense):
            rest = linalg.blas.dsyrk(1.0, self.dense.T, trans=True)
            if linalg.lapack.dpotrf(rest - _FLAT * np.eye(len(rest)))[1]:
                values, vectors = np.linalg.eigh(rest, "U")
                gain, slopes = _floor(values)
                log_determinant += gain
                dense = (vectors * slopes) @ vectors.T
        return Floored(log_determinant, excess, dense, self._replace(inverses=inverses))

    def inverse_blocks(self, floored: Floored | None = None) -> Floats:
        """Return (C, D, D): the part of H's inverse that each cell's effects span.

        That is the slope of the log determinant in the cell's block. With `floored`, it is that of the floored one.
        """
        layout = self.layout
        inverse = self.dense
        if floored is not None and floored.dense is not None:
            inverse = floored.dense
        elif len(inverse):
            upper = linalg.lapack.dpotri(self.dense.T, lower=False)[0]
            inverse = np.ascontiguousarray(np.triu(upper) + np.triu(upper, 1).T)
        blocks = np.zeros((*layout.places.shape, layout.places.shape[1]))
        _select(layout.offsets, layout.places, layout.split, self.inverses, self.couplings, inverse, blocks)
        if floored is not None and floored.excess.any():
            blocks[:, : layout.first, : layout.first] += floored.excess.repeat(np.diff(layout.offsets), axis=0)
        return blocks


def _floor(values: Floats) -> tuple[float, Floats]:
    """Return what the floor adds to the summed logs of eigenvalues, and the slope of each floored log.

    Below `_FLAT`, the log goes on as a parabola that levels out at half of that.
    """
    values = np.maximum(values, 1e-300)
    below = np.clip(values / _FLAT - 1, -0.5, 0)
    logs = np.log(np.maximum(values, _FLAT)) + below + below**2
    return float((logs - np.log(values)).sum()), (1 + 2 * below) / np.maximum(values, _FLAT)


@jit
def _invert_diagonal(offsets: Ints, blocks: Floats, diagonal: float, inverses: Floats) -> float:
    """Fill in `inverses` by Gauss and Jordan. Return their blocks' log determinant, or NaN if one is not positive."""
    size = inverses.shape[1]
    total = 0.0
    for level in range(len(inverses)):
        for i in range(size):
            for j in range(size):
                inverses[level, i, j] = diagonal * (i == j)
                for cell in range(offsets[level], offsets[level + 1]):
                    inverses[level, i, j] += blocks[cell, i, j]
        for k in range(size):
            pivot = inverses[level, k, k]
            if not pivot > 0:
                return np.nan
            total += np.log(pivot)
            inverses[level, k, k] = 1.0
            for j in range(size):
                inverses[level, k, j] /= pivot
            for i in range(size):
                if i != k:
                    factor = inverses[level, i, k]
                    inverses[level, i, k] = 0.0
                    for j in range(size):
                        inverses[level, i, j] -= factor * inverses[level, k, j]
    return total


@jit
def _eliminate(
    offsets: Ints, places: Ints, split: int, blocks: Floats, inverses: Floats, couplings: Floats, dense: Floats
) -> None:
    """Fill in `couplings`, and add to the lower triangle of `dense` what eliminating the first factor leaves."""
    _, first, others = couplings.shape
    size = len(dense)
    # One level's blocks with the other factors' effects, plain and times its inverse, and the effects that it touches.
    plain = np.zeros((first, size))
    scaled = np.zeros((first, size))
    touched = np.empty(size, np.uint64)
    last_level = np.full(size, -1)
    for level in range(len(inverses)):
        count = 0
        for cell in range(offsets[level], offsets[level + 1]):
            for j in range(others):
                place = places[cell, first + j] - split
                if last_level[place] != level:
                    last_level[place] = level
                    touched[count] = place
                    count += 1
                for i in range(first):
                    coupling = 0.0
                    for k in range(first):
                        coupling += inverses[level, i, k] * blocks[cell, k, first + j]
                    couplings[cell, i, j] = coupling
                    scaled[i, place] += coupling
                    plain[i, place] += blocks[cell, i, first + j]
                for k in range(j + 1):
                    dense[place, places[cell, first + k] - split] += blocks[cell, first + j, first + k]
        is_crowded = 4 * count > size  # Then a whole row is quicker than its entries one by one.
        if not is_crowded:
            touched[:count].sort()
        for entry in range(count):
            row = touched[entry]
            for i in range(first):
                factor = plain[i, row]
                if is_crowded:
                    for column in range(row + np.uint64(1)):
                        dense[row, column] -= factor * scaled[i, column]
                else:
                    for other in range(entry + 1):
                        dense[row, touched[other]] -= factor * scaled[i, touched[other]]
        for entry in range(count):
            for i in range(first):
                plain[i, touched[entry]] = scaled[i, touched[entry]] = 0.0


@jit
def _select(
    offsets: Ints, places: Ints, split: int, inverses: Floats, couplings: Floats, dense: Floats, blocks: Floats
) -> None:
    """Fill in `blocks`, given the inverse `dense` of the other factors' part."""
    _, first, others = couplings.shape
    for level in range(len(inverses)):
        begin, end = offsets[level], offsets[level + 1]
        where = np.ascontiguousarray(places[begin:end, first:]).ravel() - split
        scaled = np.ascontiguousarray(couplings[begin:end].transpose(1, 0, 2)).reshape(first, len(where))
        own = inverses[level].copy()
        picked = np.empty(len(where))
        for column in range(len(where)):
            cell, j = begin + column // others, column % others
            row = dense[where[column]]
            for other in range(len(where)):
                picked[other] = row[where[other]]
            for k in range(others):
                blocks[cell, first + j, first + k] = picked[column - j + k]
            for i in range(first):
                total = 0.0
                for other in range(len(where)):
                    total += scaled[i, other] * picked[other]
                blocks[cell, i, first + j] = blocks[cell, first + j, i] = -total
                for k in range(first):
                    own[i, k] += total * scaled[k, column]
        for cell in range(begin, end):
            blocks[cell, :first, :first] = own
