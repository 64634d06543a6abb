"""What a pickled fit holds: plain values, arrays and one frame, so that no internal class is part of the format.

A change to this layout needs a new `FORMAT`, and a migration from each earlier one in `restore`.
"""

from dataclasses import asdict
from typing import Any

from rtfit.core.batch import Batch
from rtfit.core.estimates import Estimates
from rtfit.core.model import Model
from rtfit.core.options import Options
from rtfit.core.psychometric import PsychometricModel
from rtfit.core.replicates import Replicates
from rtfit.core.rt_model import RTModel
from rtfit.core.sigmoid import curve
from rtfit.frames.data import Data
from rtfit.frames.declared import find_sigmoid, from_recipe
from rtfit.frames.groups import Keys
from rtfit.results.record import Record

FORMAT = 1


def store(record: Record) -> dict[str, Any]:
    data = record.data
    return {
        "format": FORMAT,
        "model": _described(record.model),
        "options": asdict(record.model.options),
        "keys": data.keys.frame,
        "name": data.name,
        "dropped": data.dropped,
        "causes": data.causes,
        "batch": {name: getattr(data.batch, name) for name in ("x", "offsets", "per_row", "per_group")},
        "estimates": record.estimates._asdict(),
        "replicates": record.replicates and vars(record.replicates),
        "interval": record.interval,
    }


def restore(state: dict[str, Any]) -> Record:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This fit was stored in format {state['format']}, by a later rtfit. Upgrade rtfit to open it."
        )
    return Record(
        _model(state["model"], Options(**state["options"])),
        Data(Keys(state["keys"]), Batch(**state["batch"]), state["dropped"], state["name"], state["causes"]),
        Estimates(**state["estimates"]),
        replicates=state["replicates"] and Replicates(**state["replicates"]),
        interval=state["interval"],
    )


def _described(model: Model) -> dict[str, Any]:
    if isinstance(model, PsychometricModel):
        return {"fun": model.family.stored, "tied": model.family.tied, "log": model.log, "prob": model.prob}
    return {"dist": model.family.stored}


def _model(described: dict[str, Any], options: Options) -> Model:
    if "dist" in described:
        return RTModel(from_recipe(described["dist"]), options)
    sigmoid = find_sigmoid(described["fun"] if isinstance(described["fun"], str) else described["fun"]["function"])
    return PsychometricModel(curve(sigmoid, described["tied"]), options, described["log"], described["prob"])
