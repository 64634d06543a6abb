"""The keywords that tie groups together: ``shared`` and ``pool``."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtfit.arguments.messages import show
from rtfit.arguments.parameters import by_parameter
from rtfit.core.data.options import Options
from rtfit.core.joint import pooling
from rtfit.core.specification.parameters import Parametric
from rtfit.frames.data import Data, Rows


def tie_groups(
    family: Parametric, options: Options, data: Data[Rows], shared: Any, pool: Any = None
) -> tuple[Options, Data[Rows]]:
    """Return the options with `shared` and `pool`, and the data with the labels that say which groups they link."""
    keys = data.keys
    sharing = {}
    for name, columns in by_parameter(family, "shared", shared).items():
        if name in options.fixed:
            raise ValueError(f"{name} is in both fixed and shared. Keep it in one.")
        if columns is None or isinstance(columns, bool):
            raise ValueError(f"shared[{name!r}] must list the group columns that it varies over, or be [] for none.")
        sharing[name] = tuple(keys.check(columns))
    linking = list(sharing.values())
    if pool is not None:
        if isinstance(pool, list):
            raise ValueError(f"pool takes the name of one group column, not {show(pool)}.")
        for keyword, used in (("shared=", sharing), ("penalty=True", options.penalty)):
            if used:
                raise ValueError(f"pool= cannot be combined with {keyword}. Use one or the other.")
        if any(parameter.is_weight for parameter in family.parameters):
            raise ValueError(
                "pool= cannot be combined with a mixture: its components need not match across participants."
            )
        if not pooling.spread_parameters(family, options):
            raise ValueError("pool= needs a free parameter to pool, other than a rate.")
        linking = [tuple(keys.others(*keys.check([pool])))]
        members = np.bincount(keys.regroup(linking[0])[1]).max()
        least = pooling.least_members(family, options)
        if members < least:
            raise ValueError(
                f"pool={show(pool)} needs at least {least} of its levels to learn from, and has {members}."
            )
    if not linking:
        return options, data
    links = np.column_stack([keys.regroup(columns)[1] for columns in linking])
    return replace(options, shared=sharing, pool=pool), replace(data, batch=replace(data.batch, links=links))
