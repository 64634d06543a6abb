"""The link scale, on which participants are taken to differ normally: positive parameters and pooled rates as logs."""

import numpy as np

from rtfit.core.runtime.arrays import Bools, Floats
from rtfit.core.specification.parameters import Kind, Parametric


def logged(family: Parametric) -> Bools:
    """Return (P,): whether each parameter's link is the log."""
    return np.array([each.kind is Kind.POSITIVE or each.usual is not None for each in family.parameters])


def link(family: Parametric, params: Floats) -> Floats:
    """Take (..., P) parameters to the link scale."""
    with np.errstate(all="ignore"):
        return np.where(logged(family), np.log(params), params)


def unlink(family: Parametric, values: Floats, bounds: Floats | None = None) -> Floats:
    """Return the parameters, moved into `bounds` if there are any."""
    with np.errstate(over="ignore"):
        params = np.where(logged(family), np.exp(values), values)
    return params if bounds is None else np.clip(params, *bounds)


def slopes(family: Parametric, params: Floats) -> Floats:
    """Return the link's derivative in each parameter."""
    return np.where(logged(family), 1 / params, 1.0)
