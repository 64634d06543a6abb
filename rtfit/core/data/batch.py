"""Many groups' data in flat arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtfit.core.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class Batch:
    """Rows that lie group after group. Group g has the rows from ``offsets[g]`` up to ``offsets[g + 1]``.

    The columns by row:

    - ``censor``: see `censoring`.
    - ``prob``: x is the quantile at this probability. The column ``n``, by group, then counts the trials.
    - ``k`` and ``n``: the "yes" responses and the trials at the level x.
    - ``weight``: see `bins`.

    The other columns by group:

    - ``constants``: the family's.
    - ``links`` and ``copy``: see `solving.links`.
    - ``resolution``, ``origin`` and ``deadlines``: the timer and the limits that simulated trials get.
    - ``held`` and ``near``: for a profile, the values to hold and a further start.
    - ``remote``: the trials stayed on Dask's workers.
    """

    #: The response times, or whatever else is on the horizontal axis.
    x: Floats
    offsets: Ints
    #: Further columns, with a value for each row.
    per_row: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    per_group: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    @classmethod
    def join(cls, parts: Sequence["Batch"]) -> "Batch":
        """Return the groups of several batches that have the same columns."""
        return cls(
            np.concatenate([part.x for part in parts]),
            offsets_of(np.concatenate([part.sizes for part in parts])),
            {name: np.concatenate([part.per_row[name] for part in parts]) for name in parts[0].per_row},
            {name: np.concatenate([part.per_group[name] for part in parts]) for name in parts[0].per_group},
        )

    @classmethod
    def tiled(cls, x: ArrayLike, groups: int) -> "Batch":
        """Return that many groups with the same rows."""
        return cls(np.tile(x, groups), np.arange(groups + 1) * np.size(x))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def censored(self) -> bool:
        return "censor" in self.per_row

    @property
    def holds_quantiles(self) -> bool:
        return "prob" in self.per_row

    def repeat(self, per_group: NDArray[Any]) -> NDArray[Any]:
        """Repeat each group's value for its rows."""
        return np.repeat(per_group, self.sizes, axis=0)

    def group_indices(self) -> Ints:
        """Return each row's group."""
        return self.repeat(np.arange(len(self)))

    def ranks(self) -> Ints:
        """Return each row's place in its group, from 0."""
        return np.asarray(np.arange(len(self.x)) - self.repeat(self.offsets[:-1]))

    def reduce(self, function: np.ufunc, values: NDArray[Any], empty: float = np.nan) -> Floats:
        """Reduce `values` within each group."""
        result, filled = np.full(len(self), empty), self.sizes > 0
        result[filled] = function.reduceat(values, self.offsets[:-1][filled], dtype=float)
        return result

    def total(self, values: NDArray[Any]) -> Floats:
        return self.reduce(np.add, values, empty=0.0)

    def with_groups(self, **arrays: NDArray[Any]) -> "Batch":
        return replace(self, per_group={**self.per_group, **arrays})

    def x_only(self) -> "Batch":
        """Return x alone."""
        return Batch(self.x, self.offsets)

    def group(self, index: int | np.integer[Any]) -> "Batch":
        return self.part(slice(index, index + 1))

    def part(self, groups: slice) -> "Batch":
        """Return consecutive groups, without copying."""
        offsets = self.offsets[groups.start : groups.stop + 1]
        return self._select(slice(offsets[0], offsets[-1]), offsets - offsets[0], groups)

    def take(self, groups: Ints) -> "Batch":
        """Return the given groups, which may repeat."""
        sizes = self.sizes[groups]
        offsets = offsets_of(sizes)
        rows = np.arange(offsets[-1]) + np.repeat(self.offsets[groups] - offsets[:-1], sizes)
        return self._select(rows, offsets, groups)

    def keep(self, rows: NDArray[np.bool_]) -> "Batch":
        """Return the rows where `rows` is true."""
        return self._select(rows, offsets_of(self.total(rows).astype(np.int64)), slice(None))

    def beside(self, other: "Batch") -> "Batch":
        """Return each group's rows followed by its rows in `other`, which has the same columns."""
        order = np.argsort(np.concatenate([self.group_indices(), other.group_indices()]), kind="stable")
        columns = {name: np.concatenate([own, other.per_row[name]])[order] for name, own in self.per_row.items()}
        return Batch(np.concatenate([self.x, other.x])[order], self.offsets + other.offsets, columns, self.per_group)

    def reorder(self, rows: Ints) -> "Batch":
        """Return the given rows, each of which must belong to the group whose place it takes."""
        return self._select(rows, self.offsets, slice(None))

    def sorted(self) -> "Batch":
        """Return the rows in ascending order of x within each group."""
        if self.per_row:
            return self.reorder(np.lexsort((*self.per_row.values(), self.x, self.group_indices())))
        if len(self.x) == 0 or (self.sizes == self.sizes[0]).all():
            return replace(self, x=np.sort(self.x.reshape(len(self), -1), axis=1).ravel() if len(self.x) else self.x)
        # numpy sorts the rows of a matrix with SIMD. So pad groups of like size into matrices.
        x, classes = np.empty_like(self.x), np.frexp(self.sizes)[1]
        for size_class in np.unique(classes):
            members = classes == size_class
            sizes, rows = self.sizes[members], self.repeat(members)
            filled = np.arange(sizes.max()) < sizes[:, None]
            matrix = np.full(filled.shape, np.inf)
            matrix[filled] = self.x[rows]
            matrix.sort(axis=1)
            x[rows] = matrix[filled]
        return replace(self, x=x)

    def _select(self, rows: Any, offsets: Ints, groups: Any) -> "Batch":
        return Batch(
            self.x[rows],
            offsets,
            {name: column[rows] for name, column in self.per_row.items()},
            {name: column[groups] for name, column in self.per_group.items()},
        )


def offsets_of(sizes: Ints) -> Ints:
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(sizes, dtype=np.int64)])
