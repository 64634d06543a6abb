"""Values that the user gives for parameters, in a dict or in a frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rtfit.arguments import checks
from rtfit.arguments.messages import nearest, show, unknown, warn
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification.family import RTFamily
from rtfit.core.specification.parameters import Kind, Parameter, Parametric
from rtfit.frames.columns import check_frame, numbers
from rtfit.frames.groups import Keys


def parameter_values(family: Parametric, keyword: str, given: Any) -> dict[str, float]:
    """Check that each value of a dict by parameter name is one that the parameter can have."""
    values = by_parameter(family, keyword, given)
    return {
        parameter.name: parameter_value(f"{keyword}[{parameter.name!r}]", values[parameter.name], parameter)
        for parameter in family.parameters
        if parameter.name in values
    }


def parameter_table(family: RTFamily, params: Any) -> tuple[Keys, Floats]:
    """Split a frame or dict into its parameters' values and its other columns, named index levels among them."""
    if isinstance(params, Mapping | pd.Series):
        params = pd.DataFrame(dict(params), index=None if any(map(np.ndim, dict(params).values())) else [0])
    frame, columns = check_frame(params), []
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


def by_parameter(family: Parametric, keyword: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "keys"):
        raise TypeError(f"{keyword} must be a dict by parameter name ({', '.join(family.names)}), not {show(given)}.")
    values = dict(given)
    for name in values:
        if name not in family.names:
            raise unknown(f"{family.label} parameter", name, family.names)
    return values


def parameter_value(what: str, value: Any, parameter: Parameter) -> float:
    on_the_edge = parameter.kind is Kind.PROPORTION and checks.is_number(value) and value in parameter.domain
    return float(value) if on_the_edge else checks.number(what, value, *parameter.domain)


def step_doubt(family: RTFamily, values: Floats, step: float | None) -> list[str]:
    """Return a line if rounding to the timer's step would leave almost nothing of any of the distributions."""
    if step is None:
        return []
    with np.errstate(all="ignore"):
        sd = np.max(family.moments(*values.T).sd)
    if not step > 3 * sd:
        return []
    return [f"resolution={step:g} is over three times the RTs' SD ({sd:.3g}). Is it in the parameters' unit?"]
