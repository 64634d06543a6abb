"""The sets of groups over which a choice between models is summed."""

from typing import Any

from rtfit.arguments.messages import listing
from rtfit.core.runtime.arrays import Ints
from rtfit.frames.groups import Keys
from rtfit.results.record import Record


def units_of(records: list[Record], by: Any) -> tuple[Keys, Ints]:
    """Return what the results are summed to. By default that is the groups, or the sets that were fitted jointly."""
    keys = records[0].data.keys
    lists = [over for record in records for over in record.model.options.shared.values()]
    separable = [name for name in keys.names if all(name in over for over in lists)]
    names = separable if by is None else keys.check(by)
    if across := [name for name in names if name not in separable]:
        raise ValueError(f"A parameter is shared across {listing(across)}, so by= cannot separate its levels.")
    return keys.regroup(names)
