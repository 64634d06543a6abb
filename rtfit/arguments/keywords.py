"""From the keywords of a fit to its checked options."""

import re
from dataclasses import replace
from typing import Any

from rtfit.arguments import checks, cutting
from rtfit.arguments.calls import Call, RTCall
from rtfit.arguments.declared import find_family
from rtfit.arguments.parameters import by_parameter, parameter_values
from rtfit.core.data.options import Options
from rtfit.core.models.methods import METHODS
from rtfit.core.models.rt_model import RTModel
from rtfit.core.specification.contaminant import contaminated
from rtfit.core.specification.family import RTFamily
from rtfit.core.specification.parameters import Kind, Parametric

#: No search runs this long, and a trace keeps room for every iteration.
_ENDLESS = 100_000


def rt_model(call: RTCall) -> RTModel:
    """Check those of a call's keywords that do not depend on the data."""
    family = find_family(call.dist)
    contaminant = call.contaminant
    if isinstance(contaminant, tuple | list) or checks.flag("contaminant", contaminant):
        family = contaminated(family)
    options = with_method(search_options(family, call), call)
    options = with_penalty(family, options, call.penalty)
    options = cutting.with_trimming(cutting.with_truncation(options, call.truncate), call.trim)
    if checks.flag("keep_nonpositive", call.keep_nonpositive):
        check_nonpositive(family, options)
    return RTModel(family, options)


def with_method(options: Options, call: RTCall) -> Options:
    method = call.method
    quantiles = call.quantiles
    per_bin = call.per_bin
    resolution = call.resolution
    if isinstance(method, str) and (spelled := re.fullmatch(r"qmp(\d+)", method.lower())):
        raise ValueError(f"For {method}, write method='qmp', per_bin={spelled[1]}.")
    method = checks.choice("method", method, METHODS, {"ml": "cml", "mle": "cml", "qml": "qmp", "qmle": "qmp"})
    if method != "qmp" and (quantiles is not None or per_bin is not None):
        raise ValueError(f"quantiles= and per_bin= belong to method='qmp', but the method is {method!r}.")
    if quantiles is not None and per_bin is not None:
        raise ValueError("Give quantiles= or per_bin=, not both.")
    if checks.is_number(quantiles):
        quantiles = checks.whole("quantiles (a count, or else a list of probabilities)", quantiles)
    elif quantiles is not None:
        listed = checks.as_list(quantiles)
        # QMPE's lists begin with 0 and end with 1.
        quantiles = checks.probabilities("quantiles", listed[listed[:1] == [0] : -1 if listed[-1:] == [1] else None])
    return replace(
        options,
        method=method,
        quantiles=quantiles,
        per_bin=None if per_bin is None else checks.whole("per_bin", per_bin),
        resolution=checks.timer_step(resolution),
    )


def with_penalty(family: RTFamily, options: Options, penalty: Any) -> Options:
    if checks.flag("penalty", penalty) and not family.penalties:
        raise ValueError(
            f"penalty=True cannot be combined with the {family.label}: no penalty on its shape is defined."
        )
    return replace(options, penalty=bool(penalty))


def search_options(family: Parametric, call: Call) -> Options:
    domains = {parameter.name: parameter.domain for parameter in family.parameters}
    bounds = {
        name: checks.interval(f"bounds[{name!r}]", pair, domains[name])
        for name, pair in by_parameter(family, "bounds", call.bounds).items()
    }
    fixed = parameter_values(family, "fixed", call.fixed)
    start = parameter_values(family, "start", call.start)
    for parameter in family.parameters:
        name = parameter.name
        if name in fixed and name in start:
            raise ValueError(f"{name} is in both fixed and start. Keep it in one.")
        low, high = bounds.get(name, parameter.domain if name in fixed else parameter.default_bounds)
        for keyword, values in (("fixed", fixed), ("start", start)):
            if name in values and not low <= values[name] <= high:
                raise ValueError(
                    f"{keyword}[{name!r}] is {values[name]:g}, outside its bounds ({low:g}, {high:g}). "
                    "Change it, or widen them with bounds=."
                )
    return Options(
        start=start,
        fixed=fixed,
        bounds=bounds,
        tolerance=checks.number("tolerance", call.tolerance, low=0),
        step_tolerance=checks.number("step_tolerance", call.step_tolerance, low=0),
        max_iterations=min(checks.whole("max_iterations", call.max_iterations, least=0), _ENDLESS),
    )


def check_nonpositive(family: RTFamily, options: Options) -> None:
    """Refuse to keep non-positive RTs for a distribution that cannot reach them."""
    shifts = [parameter.name for parameter in family.parameters if parameter.kind is Kind.SHIFT]
    lowest = [options.fixed.get(name, options.bounds.get(name, (0.0,))[0]) for name in shifts]
    if family.from_zero or (lowest and min(lowest) >= 0):
        remedy = f", or free the shift with bounds={{{shifts[0]!r}: (None, None)}}" if shifts else ""
        raise ValueError(
            f"keep_nonpositive=True needs a distribution that reaches below 0, and the {family.label} does not. "
            f"Use 'exgauss' or 'gumbel'{remedy}."
        )
