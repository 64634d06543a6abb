"""The sparse algebra of joint fits. A *variable* is one value of a shared parameter."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from rtfit.core.runtime.arrays import Floats, Ints

#: A variable linked to more others than this is handled as dense.
_HUB = 64


def blocks(labels: Ints) -> Ints:
    """Return each group's block. Groups with equal values in any column of `labels` are in the same one."""
    variables = numbered(labels)
    rows = np.repeat(np.arange(len(labels)), labels.shape[1])
    size = len(labels) + variables.max() + 1
    links = sparse.coo_array((np.ones(len(rows)), (rows, len(labels) + variables.ravel())), shape=(size, size))
    return np.unique(csgraph.connected_components(links, directed=False)[1][: len(labels)], return_inverse=True)[1]


def numbered(labels: Ints) -> Ints:
    """Give every distinct value in every column its own number."""
    codes = np.column_stack([np.unique(column, return_inverse=True)[1] for column in labels.T])
    return codes + np.concatenate([[0], np.cumsum(codes.max(axis=0) + 1)[:-1]])


def cholesky(matrix: Any) -> Any:
    """Factor without row exchanges, so that the pivots show whether the matrix is positive definite."""
    return linalg.splu(matrix, permc_spec="COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True})


def inverse_entries(factor: Any, matrix: Any, variables: Ints) -> Floats:
    """Return the inverse's entries among each row of `variables`, without forming the whole inverse.

    Without its few well-connected variables the matrix falls into small pieces, and one solve gives a column of
    every piece's inverse at once. The well-connected ones add a correction of low rank.
    """
    count = matrix.shape[0]
    is_hub = np.diff(matrix.indptr) > _HUB
    keep = sparse.diags_array((~is_hub).astype(float))
    rest = sparse.csc_array(keep @ matrix @ keep + sparse.diags_array(is_hub.astype(float)))
    rest.eliminate_zeros()
    piece = csgraph.connected_components(rest, directed=False)[1]
    order = np.argsort(piece, kind="stable")
    place = np.empty(count, np.int64)
    place[order] = np.arange(count) - np.searchsorted(piece[order], piece[order])
    probes = np.zeros((count, place.max() + 1))
    probes[np.arange(count), place] = ~is_hub
    rows, columns = variables[:, :, None], variables[:, None, :]
    entries = cholesky(rest).solve(probes)[rows, place[columns]] * (piece[rows] == piece[columns])
    if is_hub.any():
        hubs = np.flatnonzero(is_hub)
        units = np.zeros((count, len(hubs)))
        units[hubs, np.arange(len(hubs))] = 1
        towards = factor.solve(units)
        scaled = np.linalg.solve(towards[hubs], towards.T).T
        for first in range(0, len(variables), 4096):
            own = variables[first : first + 4096]
            entries[first : first + 4096] += scaled[own] @ towards[own].transpose(0, 2, 1)
    return entries
