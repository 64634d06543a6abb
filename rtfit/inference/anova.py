"""The analysis of variance of participants by conditions: type III, with Greenhouse and Geisser's epsilon."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from rtfit.core.runtime.arrays import Floats, Ints


class Effect(NamedTuple):
    """One row of the table. The degrees of freedom are corrected by `epsilon`."""

    F: float
    df1: float
    df2: float
    p: float
    eta2: float
    epsilon: float


def terms(between: int, within: int) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Return every effect, as the places of its between- and its within-participant factors."""
    return [(b, w) for w in _subsets(within) for b in _subsets(between) if b or w]


def effects(
    values: Floats, sample_of: Ints, between: Sequence[int], within: Sequence[int], least: Floats
) -> list[Effect]:
    """Return an effect for each of `terms`.

    `between` and `within` are the factors' numbers of levels. The columns of the (N, C) `values`, and the samples
    that `sample_of` numbers, run through the combinations of those levels with the last factor changing fastest.
    The errors are taken to have at `least` these (samples, C) variances.
    """
    sizes = np.bincount(sample_of, minlength=int(np.prod(between)))
    error_df = len(values) - len(sizes)
    if error_df < 1 or not sizes.all():
        return [Effect(*[np.nan] * 6)] * len(terms(len(between), len(within)))
    means = np.array([values[sample_of == sample].mean(axis=0) for sample in range(len(sizes))])
    residuals = values - means[sample_of]
    noise = (1e-13 * np.abs(values).max()) ** 2 * values.size  # A constant varies by rounding error only.
    found = []
    for between_term, within_term in terms(len(between), len(within)):
        across = _contrasts(between, between_term)
        along = _contrasts(within, within_term)
        estimate = across @ means @ along.T
        hypothesis = np.sum(estimate * np.linalg.solve((across / sizes) @ across.T, estimate))
        products = along @ residuals.T @ residuals @ along.T
        error = np.trace(products) if np.trace(products) > noise else np.nan
        epsilon = error**2 / (len(along) * np.sum(products**2)) if len(along) > 1 else 1.0
        error = np.maximum(error, (sizes - 1) @ least @ (along**2).sum(axis=0))
        df1 = len(across) * len(along) * epsilon
        df2 = error_df * len(along) * epsilon
        ratio = (hypothesis / df1) / (error / df2)
        found.append(
            Effect(ratio, df1, df2, special.fdtrc(df1, df2, ratio), hypothesis / (hypothesis + error), epsilon)
        )
    return found


def _subsets(count: int) -> Iterator[tuple[int, ...]]:
    return itertools.chain.from_iterable(itertools.combinations(range(count), size) for size in range(count + 1))


def _contrasts(levels: Sequence[int], term: tuple[int, ...]) -> Floats:
    """Return orthonormal contrasts, a row each: of the factors in `term`, averaged without weights over the others."""
    bases = [np.linalg.qr(np.ones((count, 1)), mode="complete")[0].T for count in levels]
    parts = [basis[1:] if place in term else basis[:1] for place, basis in enumerate(bases)]
    product: Floats = np.ones((1, 1))
    for part in parts:
        product = np.kron(product, part)
    return product
