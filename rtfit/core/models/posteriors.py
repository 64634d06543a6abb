"""Each kind of model's posterior: its terms and its prior, and from the draws to estimates and flags."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtfit.core.data import bins, censoring
from rtfit.core.data.batch import Batch
from rtfit.core.data.observations import Counts, Observations, Trials
from rtfit.core.data.summary import summarise
from rtfit.core.models.curve_model import PsychometricModel
from rtfit.core.models.methods import build_problem, timer_steps
from rtfit.core.models.model import Model
from rtfit.core.models.replicates import POSTERIOR, Replicates
from rtfit.core.models.rt_model import RTModel
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.objective import Problem
from rtfit.core.optimisation.status import Flag, ParameterFlag
from rtfit.core.posterior import importance, proposals
from rtfit.core.posterior.density import Density
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.runtime.runner import Runner, even_pieces
from rtfit.core.specification import pointwise, terms
from rtfit.core.specification.priors import Features, Prior, Reference

#: The scale of the prior on a distribution's centre, in spreads of the data.
_REACH = 3.0
#: The prior fades for sigmoids that rise within less than this share of the levels' range.
_STEEPEST = 0.1
#: A timer step below this share of the data's spread is as good as none.
_FINEST_STEP = 1e-6
#: A fit expects about one trial below the fastest. With more than this, truncation has hidden the onset.
_MOST_UNSEEN = 2.0
#: About this many draws cost as much as one fit.
_DRAWS_A_FIT = 50


class Ingredients(NamedTuple):
    """What a posterior is made of."""

    problem: Problem
    prior: Prior
    reference: Reference


def obstacle(model: Model[Any]) -> str | None:
    """Return why the model has no posterior, as the end of a sentence, or None if it has one."""
    options = model.options
    family = getattr(model.family, "clean", None) or model.family
    if options.joint:
        keyword = "shared=" if options.shared else "pool="
        return f"cannot be combined with {keyword}: it integrates one group at a time. Use bootstrap()."
    if options.penalty:
        return "cannot be combined with penalty=True: its prior takes the penalty's place. Fit without the penalty."
    if options.method == "mps":
        return "cannot be combined with method='mps', whose objective is no likelihood. Use 'cml' or 'interval'."
    if family.components is not None:
        return "has no prior for a mixture, whose components can trade places or vanish. Use bootstrap()."
    if family.tables or (isinstance(model, RTModel) and getattr(family, "prior", None) is None):
        return (
            f"has no prior for {family.label!r}, because it cannot tell what the parameters of scipy's functions "
            "or of your own mean. Use a built-in one, or bootstrap()."
        )
    if not options.free(model.family.names):
        return "needs a free parameter, and all are fixed."
    return None


def check(model: Model[Any]) -> None:
    """Refuse a model that has no posterior."""
    if reason := obstacle(model):
        raise ValueError(f"posterior() {reason}")


def draw_all(
    model: Model[Any], data: Observations, maximum: Estimates, n: int, seed: int, runner: Runner
) -> tuple[Estimates, Replicates]:
    """Return the posterior estimates of every group, and its `n` draws. `maximum` is the maximum-likelihood fit.

    Each piece of work has a random stream named after its place in the whole, so threads cannot change the result.
    """

    def work(part: slice) -> tuple[Estimates, importance.Sample]:
        return draw(model, data.part(part), maximum.take(part), n, np.random.default_rng([seed, part.start]))

    parts = pieces(model, data, n)
    values = np.empty((len(data), len(model.family.parameters), n))
    effective = np.empty(len(data))
    summaries = []
    for part, (estimates, sample) in zip(parts, runner.map(work, parts, "Posterior"), strict=True):
        values[part], effective[part] = sample.draws, sample.effective
        summaries.append(estimates)
    flags = np.broadcast_to(np.int16(0), (n, len(data)))  # No draw is ever lost.
    return Estimates.join(summaries), Replicates(np.moveaxis(values, 2, 0), flags, POSTERIOR, seed, effective)


def pieces(model: Model[Any], data: Observations, n: int) -> list[slice]:
    """Split the groups into as many as `draw` should be given at once.

    Even the dearest family gets several, because each call has a fixed cost in Python.
    """
    return even_pieces(len(data), float(data.sizes.mean()), max(n, 1000) / _DRAWS_A_FIT * min(model.cost, 4))


def draw(
    model: Model[Any], data: Observations, maximum: Estimates, n: int, rng: np.random.Generator
) -> tuple[Estimates, importance.Sample]:
    """Return the estimates and the draws of a few groups. Those that could not be fitted at all have none."""
    shape = (len(data), len(model.family.parameters), n)
    sample = importance.Sample.missing(shape)
    with np.errstate(all="ignore"):
        groups = np.flatnonzero(maximum.fitted)
        if len(groups):
            own = data.take(groups)
            problem, prior, reference = ingredients(model, own)
            density = Density(problem, model.options, prior, reference)
            first = _first_proposal(density, maximum.params[groups], own.trial_counts)
            found = importance.sample(density, first, (len(groups), *shape[1:]), rng)
            for whole, part in zip(sample, found, strict=True):
                whole[groups] = part
        estimates = _summary(model, maximum, sample)
        mark_doubts(model, data, estimates)
    return estimates, sample


@functools.singledispatch
def ingredients(model: Model[Any], data: Any) -> Ingredients:
    """Return what the posterior of this kind of model is made of."""
    raise ValueError(f"posterior() has no prior for a fit of the {model.family.label}.")


@ingredients.register
def _of_response_times(model: RTModel, data: Trials) -> Ingredients:
    family = model.family.clean or model.family
    assert family.prior is not None
    problem, _ = build_problem(model.family, data, model.options)
    if model.family.shift is not None and model.options.method == "cml":
        problem = _with_timed_onset(problem, model, data)
    exact = censoring.exact(data).x_only()
    low, median, high = bins.quantiles_at(exact, (0.25, 0.5, 0.75)).T
    sd = summarise(exact).sd
    spread = np.where(high - low > 1e-6 * sd, (high - low) / 1.35, sd)
    prior = family.prior._replace(transform=family.prior.transform or family.transform)
    return Ingredients(problem, prior, Reference(median, _REACH * spread, spread, least_spread=0 * spread))


def _with_timed_onset(problem: Problem, model: RTModel, data: Trials) -> Problem:
    """Give each group's fastest RTs the probability of their timer step in place of their density.

    Very skewed RTs locate the shift to within a step. Taken as exact, an RT that was rounded down would then rule out
    the true shift.
    """
    exact = censoring.exact(data).sorted()
    steps = timer_steps(exact, model.options)
    half = np.where(steps > _FINEST_STEP * problem.unit, steps / 2, 0.0)
    fastest = exact.reduce(np.minimum, exact.x)
    first = exact.x < exact.repeat(fastest + half)
    onset = Batch(exact.repeat(fastest), exact.offsets).keep(first)
    timed = [
        terms.density_term(model.family, exact.keep(~first)),
        terms.bin_term(model.family, bins.timer_bins(onset, steps)),
    ]
    others = [term for term in problem.terms if term.formula is not terms.log_density]
    return replace(problem, terms=timed + others, origin=problem.origin + half * (problem.origin == fastest))


@ingredients.register
def _of_counts(model: PsychometricModel, data: Counts) -> Ingredients:
    sigmoid = model.family.sigmoid
    data = replace(data, x=model.axis(data.x))

    def on_line(x: Floats) -> Floats:
        return np.log(x) if sigmoid.from_zero else x

    def features(*params: Floats) -> Features:
        low, centre, high = (on_line(sigmoid.inverse(share, *params)) for share in (0.05, 0.5, 0.95))
        return Features(centre, high - low)

    levels = on_line(data.x)
    levels = np.where(np.isfinite(levels), levels, np.nan)  # On a log axis, a level of 0 informs only the rates.
    lowest, highest = data.reduce(np.fmin, levels), data.reduce(np.fmax, levels)
    span = highest - lowest
    reference = Reference((lowest + highest) / 2, span, span, _STEEPEST * span)
    return Ingredients(model._build_problem(data), Prior(features, sigmoid.transform), reference)


@functools.singledispatch
def mark_doubts(model: Model[Any], data: Any, estimates: Estimates) -> None:
    """Flag the groups whose posterior medians rest on the model or the prior, and not on the data."""


@mark_doubts.register
def _hidden_onset(model: RTModel, data: Trials, estimates: Estimates) -> None:
    """Where truncation has cut off the distribution's rise, its shift could lie anywhere below."""
    shift = model.family.shift
    if shift is None or model.family.names[shift] in model.options.fixed:
        return
    if model.options.truncate is not None and not data.holds_quantiles:
        below = np.exp(pointwise.log_tails(model.family, data.reduce(np.minimum, data.x), estimates.params)[0])
        hidden = below * data.sizes > _MOST_UNSEEN
        estimates.flags[hidden] |= Flag.UNIDENTIFIED
        estimates.parameter_flags[hidden, shift] |= int(ParameterFlag.UNIDENTIFIED)


@mark_doubts.register
def _extrapolated(model: PsychometricModel, data: Counts, estimates: Estimates) -> None:
    for threshold in model.thresholds(model.arguments(data, estimates.params)).values():
        estimates.flags[threshold.outside] |= Flag.EXTRAPOLATED


def _first_proposal(density: Density, maximum: Floats, trials: Ints) -> proposals.Proposal:
    """Centre on the most probable of the search's starts and its (G, P) maximum, with scales from wide to narrow."""
    problem = density.problem
    groups = np.arange(len(maximum))
    candidates = np.stack([density.points(groups, p) for p in (*map(problem.values, problem.starts), maximum)], axis=2)
    candidates = candidates[:, :, np.arange(importance.whole_blocks(candidates.shape[2])) % candidates.shape[2]]
    best = density(groups, candidates)[0].argmax(axis=1)
    centres = np.nan_to_num(candidates[:, groups, best].T, posinf=0.0, neginf=0.0)
    return proposals.concentric(centres, trials[:, None] ** -np.array([0.0, 0.15, 0.3, 0.45]))


def _summary(model: Model[Any], maximum: Estimates, sample: importance.Sample) -> Estimates:
    """Return the draws' medians and covariances, with the flags. The log-likelihood stays that of the maximum."""
    draws = sample.draws
    count = draws.shape[2]
    medians = np.sort(draws, axis=2)[:, :, [(count - 1) // 2, count // 2]].mean(axis=2)
    draws = draws - draws.mean(axis=2, keepdims=True)
    covariance = np.einsum("gin,gjn->gij", draws, draws) / (count - 1)
    fixed = np.array([name in model.options.fixed for name in model.family.names])
    covariance[:, fixed] = covariance[:, :, fixed] = np.nan

    # A prior cures a maximum on a limit. It cures neither the wrong family nor data that say nothing.
    wild = maximum.marked(Flag.WILD_MOMENTS)
    flags = maximum.flags & (Flag.TOO_FEW | Flag.FAILED | Flag.MISFIT | Flag.WILD_MOMENTS | Flag.FLAT_CURVE)
    flags |= Flag.UNIDENTIFIED * wild | Flag.IMPRECISE * sample.imprecise
    flags[maximum.fitted & np.isnan(sample.effective)] = Flag.TOO_FEW
    marks = (maximum.parameter_flags & ParameterFlag.UNIDENTIFIED) * wild[:, None]
    return maximum._replace(params=medians, covariance=covariance, flags=flags, parameter_flags=marks.astype(np.int8))
