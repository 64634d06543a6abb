"""What a pickled fit holds: plain values and arrays, so that no class of rtfit, pandas or pyarrow is in the format.

A change to this layout needs a new `FORMAT`, and a migration from each earlier one in `_migrated`.
"""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from rtfit.api import stored_arrays, stored_columns, stored_labels
from rtfit.arguments.declared import find_sigmoid, from_recipe, recipe_of
from rtfit.core.data.batch import Batch
from rtfit.core.data.options import Options
from rtfit.core.models.curve_model import PsychometricModel
from rtfit.core.models.model import Model
from rtfit.core.models.replicates import Replicates
from rtfit.core.models.rt_model import RTModel
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.specification.sigmoid import curve
from rtfit.frames.data import Data
from rtfit.frames.groups import Keys
from rtfit.results.record import Record

FORMAT = 2


def store(record: Record) -> dict[str, Any]:
    data = record.data
    state = {
        "format": FORMAT,
        "model": _described(record.model),
        "options": _with_names(asdict(record.model.options), stored_labels.store),
        "keys": stored_columns.store_frame(data.keys.frame),
        "name": stored_labels.store(data.name),
        "dropped": data.dropped,
        "causes": data.causes,
        "batch": {name: getattr(data.batch, name) for name in ("x", "offsets", "per_row", "per_group")},
        "estimates": record.estimates._asdict(),
        "replicates": record.replicates and vars(record.replicates),
        "interval": record.interval,
    }
    return stored_arrays.portable(state)


def restore(state: dict[str, Any]) -> Record:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This fit was stored in format {state['format']}, by a later rtfit. Upgrade rtfit to open it."
        )
    state = _migrated(stored_arrays.plain(state))
    keys = Keys(stored_columns.restore_frame(state["keys"]))
    return Record(
        _model(state["model"], Options(**_with_names(state["options"], stored_labels.restore))),
        Data(keys, Batch(**state["batch"]), state["dropped"], stored_labels.restore(state["name"]), state["causes"]),
        Estimates(**state["estimates"]),
        replicates=state["replicates"] and Replicates(**state["replicates"]),
        interval=state["interval"],
    )


def _migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Bring a state of an earlier format up to the present one."""
    if state["format"] < 2:  # The keys were a frame. Names of columns were as given, which `restore` lets through.
        state = state | {"keys": stored_columns.store_frame(state["keys"])}
        unmarked = np.zeros(state["estimates"]["params"].shape, np.int8)  # No status named its parameters.
        state["estimates"] = state["estimates"] | {"parameter_flags": unmarked}
    return state


def _with_names(options: dict[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    """Return the options with `change` applied to the names of columns, which may be labels of any kind."""
    shared = {str(parameter): change(columns) for parameter, columns in options["shared"].items()}
    return options | {"shared": shared, "pool": change(options["pool"])}


def _described(model: Model) -> dict[str, Any]:
    if isinstance(model, PsychometricModel):
        return {"fun": model.family.stored, "tied": model.family.tied, "log": model.log, "prob": model.prob}
    return {"dist": recipe_of(model.family.stored)}


def _model(described: dict[str, Any], options: Options) -> Model:
    if "dist" in described:
        return RTModel(from_recipe(described["dist"]), options)
    sigmoid = find_sigmoid(described["fun"] if isinstance(described["fun"], str) else described["fun"]["function"])
    return PsychometricModel(curve(sigmoid, described["tied"]), options, described["log"], described["prob"])
