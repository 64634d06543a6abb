"""From the keywords of a psychometric fit to its checked model."""

from dataclasses import replace
from typing import Any

from rtfit.arguments import checks, keywords
from rtfit.arguments.calls import CurveCall
from rtfit.arguments.declared import find_sigmoid
from rtfit.arguments.messages import show
from rtfit.arguments.parameters import by_parameter
from rtfit.core.data.options import Options
from rtfit.core.models.curve_model import PsychometricModel
from rtfit.core.specification.sigmoid import ETA_BOUNDS, RATE_BOUNDS, Curve, curve


def curve_model(call: CurveCall) -> PsychometricModel:
    sigmoid = find_sigmoid(call.fun)
    tied, rates = _rates(call.guess, call.lapse)
    overdispersed = checks.flag("overdispersion", call.overdispersion)
    _check_eta_is_known(call, sigmoid.names, overdispersed)
    family = curve(sigmoid, tied, overdispersed)
    fixed = by_parameter(family, "fixed", call.fixed)
    uses = {"start": call.start, "bounds": call.bounds, "shared": call.shared}
    for name, rate in rates.items():
        if any(name in by_parameter(family, use, given) for use, given in uses.items()):
            raise ValueError(f"{name} is fixed at {rate:g}. To estimate it, pass {name}='free'.")
        if rate and fixed.get(name, rate) != rate:
            raise ValueError(f"{name} is given twice: as {name}={rate:g}, and in fixed.")
    options = _with_room_to_rise(family, keywords.search_options(family, replace(call, fixed=rates | fixed)))
    options = _with_eta_below_one(options) if overdispersed else options
    lacking = [name for name in sigmoid.names if name not in {**options.start, **options.fixed}]
    if sigmoid.resembling is None and lacking:
        raise ValueError(f"A function of your own needs start values. Give start= for {', '.join(lacking)}.")
    prob = None if call.prob is None else checks.probabilities("prob", sorted(checks.as_list(call.prob)))
    return PsychometricModel(family, options, checks.flag("log", call.log), prob)


def _rates(guess: Any, lapse: Any) -> tuple[bool, dict[str, float]]:
    """Return whether the rates are tied, and the values of those that are fixed."""
    rates = {"guess": guess, "lapse": lapse}
    tied = guess == "lapse" or lapse == "guess"
    if tied:
        common = lapse if guess == "lapse" else guess
        rates = {"lapse": "free" if common in ("guess", 0) else common}
    for name, rate in rates.items():
        if rate != "free" and not (checks.is_number(rate) and 0 <= rate < 1):
            raise ValueError(f"{name} must be 'free', or a number from 0 to below 1, not {show(rate)}.")
    return tied, {name: float(rate) for name, rate in rates.items() if rate != "free"}


def _check_eta_is_known(call: CurveCall, own: list[str], overdispersed: bool) -> None:
    if overdispersed and "eta" in own:
        raise ValueError("overdispersion=True adds a parameter eta, and fun has one already. Rename that of fun.")
    for keyword in ("start", "fixed", "bounds", "shared"):
        given = getattr(call, keyword)
        if not overdispersed and "eta" not in own and hasattr(given, "keys") and "eta" in given:
            raise ValueError(f"{keyword} names eta, which only an overdispersed fit has. Pass overdispersion=True.")


def _with_eta_below_one(options: Options) -> Options:
    most = ETA_BOUNDS[1]
    low, high = options.bounds.get("eta", ETA_BOUNDS)
    if max(low, options.fixed.get("eta", 0)) >= most:
        raise ValueError("eta must be below 1, where every block would be all 'yes' or all 'no'.")
    return replace(options, bounds={**options.bounds, "eta": (low, most)}) if high > most else options


def _with_room_to_rise(family: Curve, options: Options) -> Options:
    """Keep guess + lapse below 1."""
    names = family.rate_names
    most = {name: options.fixed.get(name, options.bounds.get(name, RATE_BOUNDS)[1]) for name in names}
    unset = [name for name in names if name not in options.fixed and name not in options.bounds]
    if (total := most[names[0]] + most[names[-1]]) < 1:
        return options
    if len(unset) == 1 and total - most[unset[0]] < 1:
        return replace(options, bounds={**options.bounds, unset[0]: (0.0, 1 - (total - most[unset[0]]) - 1e-9)})
    if total == 1 and any(name in options.bounds for name in names):
        return options
    raise ValueError(f"guess + lapse can reach {total:g}, which leaves the curve no room to rise. Keep it below 1.")
