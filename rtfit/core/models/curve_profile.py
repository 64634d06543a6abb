"""The highest likelihood of a psychometric function that has a given threshold, pse, jnd or width.

None of these is a parameter that could be held. So each is written as a *gap* that is 0 where the curve has the given
value, and a multiple of the squared gap is taken off the log-likelihood. That multiple is raised in stages until the
gap has closed. Unlike a reparametrisation, this works with any fixed values and bounds, and with a user's sigmoid.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtfit.core.data.batch import required
from rtfit.core.data.observations import Counts
from rtfit.core.data.options import Options
from rtfit.core.formula import Jet, exp, log, where
from rtfit.core.formula.tabulated import FunctionKind
from rtfit.core.models import curve_overdispersion, curve_search
from rtfit.core.optimisation.objective import Objective, Problem
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.specification.sigmoid import Curve, log_probabilities, log_sigmoid
from rtfit.core.specification.terms import Formula, term

#: The multiples of the squared gap, for each trial. The last leaves an error near 1e-5 in the log-likelihood.
_STIFFNESS = (0.3, 10.0, 300.0, 1e4, 1e5)
#: After the second stage, only so many of each group's searches go on.
_FINALISTS = 4
#: Further starts are centred on the point that the curve must pass, and are this wide relative to its distance.
_WIDTHS = (0.05, 0.5, 3.0, 30.0)


class Constraint(NamedTuple):
    """A formula for minus the stiffness times the squared gap, and its columns but for the stiffness."""

    formula: Formula
    columns: Sequence[Floats | float]
    function_kind: FunctionKind | None
    #: A formula that is better at first, while the gap is wide.
    opening: Formula | None = None
    #: The x that the curve is tied to, and its probability there, if it has those.
    anchor: Floats | None = None
    probability: float | None = None


def through_midpoint(x: Floats) -> Constraint:
    """Ask that the sigmoid is a half at x, which is as the sigmoid takes it."""
    return Constraint(_off_midpoint, [x], "tail", anchor=x)


def through_point(x: Floats, probability: float) -> Constraint:
    """Ask that the whole curve has the `probability` at x, which is as the sigmoid takes it."""
    return Constraint(_off_point, [x, probability], "tail", opening=_off_share, anchor=x, probability=probability)


def spanning(family: Curve, distance: Floats, share: float, log_axis: bool) -> Constraint:
    """Ask that the points where the sigmoid is `share` and 1 - `share` lie that far apart, in x's units."""
    standard = required(family.sigmoid.standard)
    ends = [standard.inverse(share), standard.inverse(1 - share)]
    return Constraint(_off_distance, [np.log(distance), *ends, float(log_axis)], None)


def maximum(family: Curve, options: Options, data: Counts, constraint: Constraint) -> Floats:
    """Return each group's highest log-likelihood under the constraint, less the binomial coefficients."""
    if family.overdispersed:
        family, options, data = curve_overdispersion.squared(family, options, data)
    problem = curve_search.build_problem(family, options, data)
    count = len(data)

    def objective(formula: Formula, stiffness: float) -> Objective:
        columns = np.stack(np.broadcast_arrays(*constraint.columns, stiffness * data.trial_counts))
        penalty = term(family, formula, columns, np.arange(count + 1), constraint.function_kind)
        return Objective(replace(problem, terms=[*problem.terms, penalty]), options)

    first = objective(constraint.opening or constraint.formula, _STIFFNESS[0])
    starts = [*map(problem.values, problem.starts), *_anchored_starts(family, problem, constraint.anchor)]
    groups, coordinates = _searches(first, starts)
    coordinates = first.maximise(groups, coordinates).coordinates
    if plateaus := _plateau_starts(family, options, problem, constraint.probability):
        more_groups, more_coordinates = _searches(first, plateaus)
        groups, coordinates = np.append(groups, more_groups), np.vstack([coordinates, more_coordinates])
    for stiffness in _STIFFNESS[1:]:
        optima = objective(constraint.formula, stiffness).maximise(groups, coordinates)
        ranking = np.argsort(-optima.value.reshape(-1, count), axis=0, kind="stable")[:_FINALISTS]  # NaN sorts last.
        rows = (ranking * count + np.arange(count)).ravel()
        groups, coordinates = groups[rows], optima.coordinates[rows]
    return optima.value[rows[:count]]


def _searches(objective: Objective, starts: list[Floats]) -> tuple[Ints, Floats]:
    """Return the groups and the coordinates of all the (G, P) `starts`, one start after another."""
    groups = np.tile(np.arange(len(starts[0])), len(starts))
    return groups, objective.to_coordinates(np.vstack(starts), groups)


def _plateau_starts(family: Curve, options: Options, problem: Problem, probability: float | None) -> list[Floats]:
    """Return curves that level off at the `probability`, if a rate allows that. Their threshold can be anywhere."""
    if probability is None:
        return []
    starts = []
    for name in options.free(family.rate_names):
        index = family.names.index(name)
        rate = {"guess": probability, "lapse": 1 - probability}[name]
        rate = min(rate, 1 - rate) if family.tied else rate
        low, high = family.bounds(options.bounds)[:, index]
        if low <= rate <= high:
            is_rate = np.arange(len(family.names)) == index
            starts += [np.where(is_rate, rate, problem.values(start)) for start in problem.starts]
    return starts


def _anchored_starts(family: Curve, problem: Problem, x: Floats | None) -> list[Floats]:
    """Return curves that are centred on x. If that is far from the levels, the usual starts are all saturated there."""
    sigmoid = family.sigmoid
    if x is None or sigmoid.resembling is None:
        return []
    centre, spread = (np.log(x), 1.0) if sigmoid.from_zero else (x, problem.unit)
    reach = np.abs(centre - problem.origin) + spread
    rates = problem.values(problem.starts[0])[:, len(sigmoid.parameters) :]
    return [np.column_stack([*sigmoid.resembling(centre, width * reach), rates]) for width in _WIDTHS]


def _off_midpoint(family: Curve, arguments: Sequence[Jet], present: Jet, x: Jet, stiffness: Jet) -> Jet:
    log_rise, log_fall = log_sigmoid(family, x, *arguments)
    return -present * stiffness * (log_rise - log_fall) ** 2


def _off_point(family: Curve, arguments: Sequence[Jet], present: Jet, x: Jet, probability: Jet, stiffness: Jet) -> Jet:
    log_yes, log_no = log_probabilities(family, x, *arguments)
    return -present * stiffness * (log_yes - log_no - log(probability / (1 - probability))) ** 2


def _off_share(family: Curve, arguments: Sequence[Jet], present: Jet, x: Jet, probability: Jet, stiffness: Jet) -> Jet:
    """The gap is in the sigmoid's log odds, which keep a slope where the whole curve is on an asymptote."""
    _, guess, lapse, _ = family.split(arguments)
    log_rise, log_fall = log_sigmoid(family, x, *arguments)
    wanted = log(probability - guess) - log(1 - lapse - probability)
    return -present * stiffness * (log_rise - log_fall - wanted) ** 2


def _off_distance(
    family: Curve,
    arguments: Sequence[Jet],
    present: Jet,
    log_distance: Jet,
    lower: Jet,
    upper: Jet,
    log_axis: Jet,
    stiffness: Jet,
) -> Jet:
    level = required(family.sigmoid.standard).level
    low, high = (level(z, *family.split(arguments)[0]) for z in (lower, upper))
    log_apart = where(log_axis > 0, high + log(1 - exp(low - high)), log(high - low))
    return -present * stiffness * (log_apart - log_distance) ** 2
