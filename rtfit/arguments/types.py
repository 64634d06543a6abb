"""The types of arguments that several entry points take."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

Groups: TypeAlias = Hashable | Sequence[Hashable] | None
Values: TypeAlias = Mapping[str, float] | None
Bounds: TypeAlias = Mapping[str, tuple[float | None, float | None]] | None
Shared: TypeAlias = Mapping[str, Groups] | None
Limits: TypeAlias = tuple[float | str | None, float | str | None] | None
Trimming: TypeAlias = Mapping[str, Any] | None
Seed: TypeAlias = int | np.random.Generator | None
Params: TypeAlias = str | Sequence[str] | None
#: A value, or a list of values, for some of the group columns.
Where: TypeAlias = Mapping[Any, Any] | None
