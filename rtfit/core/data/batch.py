"""Many groups' data in flat arrays."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtfit.core.runtime.arrays import Floats, Ints

#: A subclass gives one of these as the metadata of each field, so that selecting groups or rows carries it along.
PER_ROW = {"per": "row"}
PER_GROUP = {"per": "group"}

Column = TypeVar("Column")


@dataclass(frozen=True)
class Batch:
    """R rows that lie group after group, in G groups. Subclasses add columns with a value for each row or group."""

    #: (R,) The response times, or whatever else is on the horizontal axis.
    x: Floats
    #: (G + 1,) Group g has the rows from ``offsets[g]`` up to ``offsets[g + 1]``.
    offsets: Ints

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Return the groups of several batches that have the same columns."""
        names = ["x", *parts[0].row_columns(), *parts[0].group_columns()]
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return replace(parts[0], offsets=offsets_of(np.concatenate([part.sizes for part in parts])), **columns)

    @staticmethod
    def tiled(x: ArrayLike, groups: int) -> "Batch":
        """Return that many groups with the same rows."""
        return Batch(np.tile(x, groups), np.arange(groups + 1) * np.size(x))

    def row_columns(self) -> dict[str, Any]:
        """Return the columns besides x that have a value for each row, and are present."""
        return self._columns("row")

    def group_columns(self) -> dict[str, Any]:
        """Return the columns that have a value for each group, and are present."""
        return self._columns("group")

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def sizes(self) -> Ints:
        """(G,) The number of rows in each group."""
        return np.diff(self.offsets)

    def repeat(self, per_group: NDArray[Any]) -> NDArray[Any]:
        """Repeat each group's value for its rows: from (G, ...) to (R, ...)."""
        return np.repeat(per_group, self.sizes, axis=0)

    def group_indices(self) -> Ints:
        """Return (R,): each row's group."""
        return self.repeat(np.arange(len(self)))

    def ranks(self) -> Ints:
        """Return (R,): each row's place in its group, from 0."""
        return np.asarray(np.arange(len(self.x)) - self.repeat(self.offsets[:-1]))

    def reduce(self, function: np.ufunc, values: NDArray[Any], empty: float = np.nan) -> Floats:
        """Reduce (R,) values to (G,), one for each group. A group without rows gets `empty`."""
        result = np.full(len(self), empty)
        filled = self.sizes > 0
        result[filled] = function.reduceat(values, self.offsets[:-1][filled], dtype=float)
        return result

    def total(self, values: NDArray[Any]) -> Floats:
        """Return the (G,) sums of (R,) values."""
        return self.reduce(np.add, values, empty=0.0)

    def x_only(self) -> "Batch":
        """Return x alone."""
        return Batch(self.x, self.offsets)

    def group(self, index: int | np.integer[Any]) -> Self:
        """Return one group, without copying."""
        return self.part(slice(index, index + 1))

    def part(self, groups: slice) -> Self:
        """Return consecutive groups, without copying."""
        offsets = self.offsets[groups.start : groups.stop + 1]
        return self.select(slice(offsets[0], offsets[-1]), offsets - offsets[0], groups)

    def take(self, groups: Ints) -> Self:
        """Return the given groups, which may repeat."""
        sizes = self.sizes[groups]
        offsets = offsets_of(sizes)
        rows = np.arange(offsets[-1]) + np.repeat(self.offsets[groups] - offsets[:-1], sizes)
        return self.select(rows, offsets, groups)

    def keep(self, rows: NDArray[np.bool_]) -> Self:
        """Return the rows where `rows` is true."""
        return self.select(rows, offsets_of(self.total(rows).astype(np.int64)), slice(None))

    def beside(self, other: Self) -> Self:
        """Return each group's rows followed by its rows in `other`, which has the same columns."""
        order = np.argsort(np.concatenate([self.group_indices(), other.group_indices()]), kind="stable")
        names = ["x", *self.row_columns()]
        columns = {name: np.concatenate([getattr(self, name), getattr(other, name)])[order] for name in names}
        return replace(self, offsets=self.offsets + other.offsets, **columns)

    def reorder(self, rows: Ints) -> Self:
        """Return the given rows, each of which must belong to the group whose place it takes."""
        return self.select(rows, self.offsets, slice(None))

    def sorted(self) -> Self:
        """Return the rows in ascending order of x within each group."""
        if self.row_columns():
            return self.reorder(np.lexsort((*self.row_columns().values(), self.x, self.group_indices())))
        if len(self.x) == 0 or (self.sizes == self.sizes[0]).all():
            return replace(self, x=np.sort(self.x.reshape(len(self), -1), axis=1).ravel() if len(self.x) else self.x)
        # numpy sorts the rows of a matrix with SIMD. So pad groups of like size into matrices.
        x = np.empty_like(self.x)
        classes = np.frexp(self.sizes)[1]
        for size_class in np.unique(classes):
            members = classes == size_class
            sizes = self.sizes[members]
            rows = self.repeat(members)
            filled = np.arange(sizes.max()) < sizes[:, None]
            matrix = np.full(filled.shape, np.inf)
            matrix[filled] = self.x[rows]
            matrix.sort(axis=1)
            x[rows] = matrix[filled]
        return replace(self, x=x)

    def select(self, rows: Any, offsets: Ints, groups: Any) -> Self:
        """Return the given rows as new groups with these offsets, which take their own columns from `groups`."""
        by_row = {name: column[rows] for name, column in self.row_columns().items()}
        by_group = {name: column[groups] for name, column in self.group_columns().items()}
        return replace(self, x=self.x[rows], offsets=offsets, **by_row, **by_group)

    def _columns(self, per: str) -> dict[str, Any]:
        values = vars(self)
        kind: type = type(self)
        return {name: values[name] for name in _names(kind, per) if values[name] is not None}


@functools.cache
def _names(kind: Any, per: str) -> list[str]:
    return [each.name for each in fields(kind) if each.metadata.get("per") == per]


def offsets_of(sizes: Ints) -> Ints:
    """Return the (G + 1,) offsets of groups with these (G,) numbers of rows."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(sizes, dtype=np.int64)])


def required(column: Column | None) -> Column:
    """Return an optional column that an earlier step has to have filled in."""
    assert column is not None, "A column of the batch is missing."
    return column
