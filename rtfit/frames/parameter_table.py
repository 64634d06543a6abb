"""Values that the user gives for parameters, in a frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rtfit.arguments.messages import nearest, show, warn
from rtfit.arguments.parameters import parameter_value
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification.family import RTFamily
from rtfit.core.specification.parameters import Kind
from rtfit.frames.columns import check_frame, numbers
from rtfit.frames.groups import Keys


def parameter_table(family: RTFamily, params: Any) -> tuple[Keys, Floats]:
    """Split a frame or dict into its parameters' values and its other columns, named index levels among them."""
    if isinstance(params, Mapping | pd.Series):
        params = pd.DataFrame(dict(params), index=None if any(map(np.ndim, dict(params).values())) else [0])
    frame = check_frame(params)
    columns = []
    frame = frame.reset_index([name for name in frame.index.names if name is not None and name not in frame])
    if "p_contaminant" in frame and "p_contaminant" not in family.names:
        warn(["p_contaminant is carried along as a label: no outliers are simulated."])
    # A parameter has gained an underscore where a group column had its name.
    names = [name + "_" * (name + "_" in frame) for name in family.names]
    for name, parameter in zip(names, family.parameters, strict=True):
        no_shift = parameter.kind is Kind.SHIFT and name not in frame
        if no_shift and (near := nearest(name, frame.columns.drop(names, errors="ignore"), cutoff=0.75)):
            warn([f"There is no column {name!r}, so it is taken as 0, and {show(near[0])} as a label."])
        values = np.zeros(len(frame)) if no_shift else numbers(frame, name, "params")
        for extreme in (values.min(), values.max()):
            parameter_value(f"Each value of {name}", extreme, parameter)
        columns.append(values)
    return Keys(frame.drop(columns=names, errors="ignore").reset_index(drop=True)), np.column_stack(columns)
