"""Mixtures of multivariate t distributions, one for each group: what the importance sampler draws from.

Points are (D, G, N): N of them in D dimensions, for each of G groups.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.runtime.compiling import jit

#: The components' degrees of freedom. Their tails fall as a power, so more slowly than any posterior's here.
_DEGREES = 6
#: A fitted mixture gets one more component, with this share, and this many times as wide as all the points.
_WIDE_SHARE, _WIDE_SCALE = 0.2, 2.0
#: A component's covariance is drawn towards the others' as if by this many points.
_STEADYING_POINTS = 6.0


class Proposal(NamedTuple):
    """A mixture of K components for each group."""

    #: (G, K)
    shares: Floats
    #: (G, K, D)
    centres: Floats
    #: (G, K, D, D) The Cholesky factors of the scale matrices.
    factors: Floats

    def take(self, groups: Any) -> "Proposal":
        """Return some of the groups."""
        return Proposal(*(column[groups] for column in self))

    def put(self, groups: Ints, other: "Proposal") -> None:
        """Overwrite some of the groups with `other`."""
        for mine, theirs in zip(self, other, strict=True):
            mine[groups] = theirs

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return `count` points for each group, and the (G, N) log density of each, up to a constant.

        Each component gives its exact share of the points, which removes one source of error.
        """
        groups, _, size = self.centres.shape
        ends = np.rint(np.cumsum(self.shares, axis=1) * count).astype(np.int64)
        points = _standard_t((size, groups, count), rng)
        _place(self.centres, self.factors, ends, points)
        drawn = self._replace(shares=np.diff(ends, prepend=np.zeros((groups, 1))) / count)
        return points, np.log(drawn.densities(points).sum(axis=1))

    def densities(self, points: Floats) -> Floats:
        """Return (G, K, N): each component's density times its share, up to a constant."""
        heights = self.shares / np.diagonal(self.factors, axis1=2, axis2=3).prod(axis=2)
        out = np.empty((*self.shares.shape, points.shape[2]))
        _densities(heights, self.centres, self.factors, points, np.empty((len(points), points.shape[2])), out)
        return out


def concentric(centres: Floats, scales: Floats) -> Proposal:
    """Return round components with equal shares, about the (G, D) `centres` and with the (G, K) `scales`."""
    count = scales.shape[1]
    factors = scales[:, :, None, None] * np.eye(centres.shape[1])
    return Proposal(np.full(scales.shape, 1 / count), np.repeat(centres[:, None], count, axis=1), factors)


def fitted(points: Floats, weights: Floats, components: int, steps: int) -> Proposal:
    """Fit a mixture to points whose (G, N) `weights` sum to 1, and add a wide component for what it misses.

    The components begin as slices across the points' longest axis, and take `steps` steps of the EM algorithm.
    """
    effective = 1 / (weights**2).sum(axis=1)
    powers = _powers(points)
    _, centre, covariance = _moments(powers, weights[:, None], len(points))
    variances, axes = np.linalg.eigh(covariance[:, 0])
    along = np.einsum("gd,dgn->gn", axes[:, :, -1], points - centre[:, 0].T[:, :, None])
    # An eigenvector's sign is arbitrary, and rounding must not decide the order of the components.
    along /= np.copysign(np.sqrt(variances[:, -1:]), axes[:, :, -1].sum(axis=1, keepdims=True))
    places = np.linspace(-1, 1, components) * np.sqrt(components / 2)
    memberships = 1 / (1 + (along[:, None] - places[:, None]) ** 2) ** 2
    memberships *= memberships
    for step in range(steps + 1):
        memberships *= (weights / (memberships.sum(axis=1) + 1e-300))[:, None]
        shares, centres, covariances = _moments(powers, memberships, len(points))
        pooled = (shares[:, :, None, None] * covariances).sum(axis=1, keepdims=True)
        trust = (1 / (1 + _STEADYING_POINTS / (shares * effective[:, None] + 1e-300)))[:, :, None, None]
        mixture = Proposal(
            shares, np.ascontiguousarray(centres), _cholesky(trust * covariances + (1 - trust) * pooled, centres)
        )
        if step < steps:
            memberships = mixture.densities(points)
    return Proposal(
        np.column_stack([(1 - _WIDE_SHARE) * shares / shares.sum(axis=1)[:, None], np.full(len(shares), _WIDE_SHARE)]),
        np.concatenate([mixture.centres, centre], axis=1),
        np.concatenate([mixture.factors, _WIDE_SCALE * _cholesky(covariance, centre)], axis=1),
    )


def _standard_t(shape: tuple[int, int, int], rng: np.random.Generator) -> Floats:
    """Return (D, G, N) spherical t variates, for an even N: normals over the root of a chi-square.

    Box and Muller's method in single precision vectorises, and so takes a fraction of the time of numpy's own normals.
    """
    size, groups, count = shape
    uniform, angle = rng.random((2, size, groups, count // 2), np.float32)
    radius = np.sqrt(-2 * np.log(1 - uniform))
    angle *= 2 * np.pi
    normals = np.concatenate([radius * np.cos(angle), radius * np.sin(angle)], axis=2)
    product = (1 - rng.random((_DEGREES // 2, groups, count), np.float32)).prod(axis=0)
    return (normals * np.sqrt(-_DEGREES / 2 / np.log(product))).astype(float)


_pairs = functools.cache(np.triu_indices)


def _powers(points: Floats) -> Floats:
    """Return (G, F, N): a row of ones, the points' coordinates, and the product of each pair of those."""
    size, groups, count = points.shape
    pairs = list(zip(*_pairs(size + 1), strict=True))
    powers = np.empty((groups, len(pairs), count))
    rows = [1.0, *points]
    for place, (i, j) in enumerate(pairs):
        np.multiply(rows[i], rows[j], out=powers[:, place])
    return powers


def _moments(powers: Floats, weights: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Return the totals of (G, K, N) `weights`, and the (G, K, D) means and (G, K, D, D) covariances under them."""
    sums = np.empty((*weights.shape[:2], size + 1, size + 1))
    i, j = _pairs(size + 1)
    sums[:, :, i, j] = sums[:, :, j, i] = np.einsum("gkn,gfn->gkf", weights, powers)
    averages = sums / (sums[:, :, :1, :1] + 1e-300)
    means = averages[:, :, 0, 1:]
    return sums[:, :, 0, 0], means, averages[:, :, 1:, 1:] - means[..., None] * means[..., None, :]


def _cholesky(covariances: Floats, centres: Floats) -> Floats:
    """Factor covariances that may be singular, or less than that by the rounding of moments about 0."""
    squares = np.diagonal(covariances, axis1=-2, axis2=-1) + centres**2
    ridge = 1e-12 * squares.sum(axis=-1).max(axis=1) + 1e-20
    return np.linalg.cholesky(covariances + ridge[:, None, None, None] * np.eye(centres.shape[-1]))


@jit
def _place(centres: Floats, factors: Floats, ends: Ints, points: Floats) -> None:
    """Move standard points to their components, in place. A row depends on those above it, so the last goes first."""
    size = len(points)
    for group in range(len(ends)):
        first = 0
        for k in range(ends.shape[1]):
            end = ends[group, k]
            for i in range(size - 1, -1, -1):
                row = points[i, group, first:end]
                centre = centres[group, k, i]
                factor = factors[group, k, i, i]
                for n in range(len(row)):
                    row[n] = centre + factor * row[n]
                for j in range(i):
                    above = points[j, group, first:end]
                    factor = factors[group, k, i, j]
                    for n in range(len(row)):
                        row[n] += factor * above[n]
            first = end


@jit
def _densities(heights: Floats, centres: Floats, factors: Floats, points: Floats, work: Floats, out: Floats) -> None:
    """The innermost loops run over the points, so that they vectorise. `work` is (D, N)."""
    size, groups, count = points.shape
    for group in range(groups):
        for k in range(heights.shape[1]):
            total = out[group, k]
            for n in range(count):
                total[n] = _DEGREES
            for i in range(size):
                row = points[i, group]
                standard = work[i]
                centre = centres[group, k, i]
                for n in range(count):
                    standard[n] = row[n] - centre
                for j in range(i):
                    above = work[j]
                    factor = factors[group, k, i, j]
                    for n in range(count):
                        standard[n] -= factor * above[n]
                inverse = 1 / factors[group, k, i, i]
                for n in range(count):
                    standard[n] *= inverse
                    total[n] += standard[n] * standard[n]
            # The density is total ** (-(degrees + D) / 2), and multiplying is far quicker than a power.
            root = work[0]
            for n in range(count):
                root[n] = 1 / np.sqrt(total[n])
                total[n] = heights[group, k] * root[n] ** _DEGREES
            for _ in range(size):
                for n in range(count):
                    total[n] *= root[n]
