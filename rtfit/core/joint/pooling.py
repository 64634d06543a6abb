"""Partial pooling by empirical Bayes.

Within each *cell*, the members' parameters are multivariate normal on the link scale. Fixed parameters and a
contaminant's share stay out of it. The population maximises the marginal likelihood times the root of its covariance's
determinant, which keeps that from collapsing as REML's divisor does. It is found by Fisher scoring.

A psychometric function's rates have to be integrated over too. Left at each member's best value, they would take up
part of the differences between members, and the population would come out too narrow. But a few trials say next to
nothing of how rates vary. So their logs have a set SD and no correlations, and their mean has a weak prior.
"""

import itertools
from dataclasses import replace

import numpy as np

from rtfit.core.data.batch import required
from rtfit.core.data.options import Options
from rtfit.core.joint.members import Members
from rtfit.core.optimisation import diagnosis, newton
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.objective import Problem
from rtfit.core.optimisation.status import FIRST_AT_BOUND, Flag, ParameterFlag
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.core.specification import links
from rtfit.core.specification.parameters import Kind, Parametric

#: The rounds end when nothing moves by more than this share of the population's SD.
_SETTLED = 1e-3
_MOST_ROUNDS = 500
#: A population has run onto a bound when its mean and two SDs are within this many of the data's units of it.
_ON_BOUND = 0.15
#: Where the population's variance is under this share of the members' error variance, it is as good as 0.
_NEGLIGIBLE = 0.02
#: The most by which the quadrature is taken to understate a posterior variance.
_QUADRATURE_ERROR = 0.005
#: The SD of a pooled rate's log between members, and that of the prior on its mean around the log of its usual size.
_RATE_SD = 1.0
_RATE_PRIOR_SD = 1.5
#: A population has collapsed if it is this much narrower in one direction than in another, in the data's units.
_COLLAPSED = 1e-6


def pooled_parameters(family: Parametric, options: Options) -> list[int]:
    """Return the indices of the parameters that have a population. Any rates come last."""
    rates = [i for i, p in enumerate(family.parameters) if p.name not in options.fixed and p.usual is not None]
    return spread_parameters(family, options) + rates


def spread_parameters(family: Parametric, options: Options) -> list[int]:
    """Return the indices of the parameters whose SDs and correlations are estimated, as well as their means."""
    return [i for i, p in enumerate(family.parameters) if p.name not in options.fixed and p.kind is not Kind.PROPORTION]


def least_members(family: Parametric, options: Options) -> int:
    """Return how many members it takes to estimate a population."""
    return len(spread_parameters(family, options)) + 2


def fit(problem: Problem, options: Options, cells: Ints) -> Estimates:
    """Fit the groups, pooling those that have the same label in the (G,) `cells`."""
    family = problem.family
    enough = np.bincount(cells, problem.usable) >= least_members(family, options)
    groups = np.flatnonzero(problem.usable & enough[cells])
    if len(groups) == 0:
        return Estimates.missing(len(cells), len(family.parameters), Flag.TOO_FEW, pooled=True)
    populations = _Populations(problem, options, cells[groups], groups)
    estimates = populations.run()
    sides = populations.on_bound[populations.cell]
    for side, place in zip(*np.nonzero(sides.any(axis=0)), strict=True):
        rows = np.isin(np.arange(len(cells)), groups[sides[:, side, place]])
        held = _held_on_bound(replace(problem, usable=rows), options, cells, populations.pooled[place], side)
        estimates.put(rows, held.take(rows))
    return estimates


def _held_on_bound(problem: Problem, options: Options, cells: Ints, index: int, side: int) -> Estimates:
    """Pool the other parameters, where the whole population has run onto one parameter's bound."""
    family = problem.family
    bounds = family.bounds(options.bounds)[side]
    estimates = fit(problem, replace(options, fixed={**options.fixed, family.names[index]: bounds[index]}), cells)
    estimates.flags[estimates.fitted] |= Flag.AT_BOUND | (FIRST_AT_BOUND << index) * (index < 3)
    estimates.parameter_flags[:, index] = ParameterFlag.AT_HIGH_BOUND if side else ParameterFlag.AT_LOW_BOUND
    estimates.population[:, 0, index] = links.link(family, bounds)[index]
    return estimates


class _Populations:
    """The state of the search: each cell's `mean` and `covariance`, and its members' posteriors under them."""

    def __init__(self, problem: Problem, options: Options, cells: Ints, groups: Ints) -> None:
        family = problem.family
        size = len(problem.family.parameters)
        self.family = family
        self.size = size
        self.groups = groups
        self.cell = np.unique(cells, return_inverse=True)[1]
        self.pooled = pooled_parameters(family, options)
        #: How many of those, from the first, have an estimated spread.
        self.varied = len(spread_parameters(family, options))
        usual = np.array([family.parameters[i].usual or np.nan for i in self.pooled])
        #: The prior on the population's mean, which only the rates have.
        self.prior_mean = np.nan_to_num(np.log(usual))
        self.prior_precision = np.diag(np.where(np.isnan(usual), 0, _RATE_PRIOR_SD**-2))
        self.least = least_members(family, options)
        self.members = Members(problem, options, groups, self.pooled)
        bounds = family.bounds(options.bounds)
        self.bounds = links.link(family, bounds)[:, self.pooled]

        start = np.clip(problem.values(problem.starts[0])[groups], *bounds)
        #: Each member's posterior mean and covariance.
        self.posterior_mean = links.link(family, start)[:, self.pooled]
        self.uncertainty = np.zeros((len(groups), len(self.pooled), len(self.pooled)))
        factors = np.where(links.logged(family), 1.0, self.members.objective.scale[groups, size : 2 * size])
        self.mean = self._means(self.posterior_mean)
        self.unit = self._means(factors[:, self.pooled])
        variances = self._means((self.posterior_mean - self.mean[self.cell]) ** 2) + 0.04 * self.unit**2
        variances[:, self.varied :] = _RATE_SD**2
        self.covariance = np.nan_to_num(variances, nan=1.0)[:, :, None] * np.eye(len(self.pooled))
        self.members.begin(start, self.mean[self.cell], self.covariance[self.cell])
        #: By cell, side and pooled parameter: whether the population has run onto that bound.
        self.on_bound = np.zeros((len(self.mean), *self.bounds.shape), bool)

    @property
    def counted(self) -> Bools:
        """The members that the population is estimated from."""
        return np.isfinite(self.posterior_mean.sum(axis=1))

    def run(self) -> Estimates:
        count, size = self.mean.shape
        moving = np.ones(count, bool)
        collapsed = np.zeros(count, bool)
        rounds = np.zeros(count, np.int64)
        last = np.zeros((count, size + size * size))
        damping = np.ones(count)
        while True:
            rows = np.flatnonzero(moving[self.cell])
            self.posterior_mean[rows], self.uncertainty[rows] = self.members.moments(rows)
            step = self._scoring_step()
            # A step that turns back has overshot.
            damping = np.where((step * last).sum(axis=1) < 0, damping / 2, np.minimum(1.2 * damping, 1))
            last = step * (damping / np.maximum(np.abs(step).max(axis=1), 1))[:, None]
            self._mark_bounds(moving)
            moving &= (np.abs(last).max(axis=1) > _SETTLED) & ~self._too_few() & ~self.on_bound.any(axis=(1, 2))
            collapsed |= moving & self._collapsed()
            moving &= ~collapsed
            if not moving.any() or rounds.max() == _MOST_ROUNDS:
                return self._estimates(rounds, unfinished=moving | collapsed, too_few=self._too_few())
            self._move(moving, last[moving])
            rounds += moving

    def _collapsed(self) -> Bools:
        """Mark the cells whose covariance is about to become singular, as when every member's curve is one step."""
        variances = np.linalg.eigvalsh(self.covariance / (self.unit[:, :, None] * self.unit[:, None]))
        return variances[:, 0] < _COLLAPSED**2 * variances[:, -1]

    def _standardised(self) -> tuple[Floats, Floats, Floats]:
        """In units in which its population is standard normal, return each member's mean, covariance and information.

        The information is the precision with which the member's own data measure the population's mean.
        """
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariance))[self.cell]
        counted = self.counted[:, None]
        apart = (whiten @ np.where(counted, self.posterior_mean - self.mean[self.cell], 0)[:, :, None])[:, :, 0]
        uncertainty = whiten @ self.uncertainty @ whiten.transpose(0, 2, 1)
        uncertainty = np.where(counted[:, :, None], uncertainty, np.eye(len(self.pooled)))
        variances, axes = np.linalg.eigh(uncertainty)
        return apart, uncertainty, axes * np.clip(1 - variances, 0, 1)[:, None] @ axes.transpose(0, 2, 1)

    def _scoring_step(self) -> Floats:
        """Return the step of the mean and that of the covariance's logarithm, side by side, in standard units."""
        apart, uncertainty, information = self._standardised()
        unit = np.eye(len(self.pooled))
        changes = _symmetric_basis(len(unit), self.varied)
        slope = self._sums(apart) + _RATE_SD * (self.prior_mean - self.mean) @ self.prior_precision
        firmness = self._sums(information) + 0.1 * unit + _RATE_SD**2 * self.prior_precision
        mean_step = np.linalg.solve(firmness, slope[:, :, None])[:, :, 0]
        excess = self._sums(apart[:, :, None] * apart[:, None] + uncertainty - unit) + unit
        # Summed over hundreds of members, the quadrature's error would outweigh what keeps a variance off 0.
        members = np.bincount(self.cell)[:, None]
        shares, axes = np.linalg.eigh(self._sums(information) / members[:, :, None])
        guard = _QUADRATURE_ERROR * members * np.clip(1 - shares / _NEGLIGIBLE, 0, 1)
        excess += axes * guard[:, None] @ axes.transpose(0, 2, 1)
        curvature = self._sums(spread_information(information, changes)) + spread_information(unit[None], changes)
        along = np.linalg.solve(curvature, 0.5 * np.einsum("cij,aij->ca", excess, changes)[:, :, None])[:, :, 0]
        return np.hstack([mean_step, np.einsum("ca,aij->cij", along, changes).reshape(len(along), -1)])

    def _move(self, cells: Bools, step: Floats) -> None:
        size = len(self.pooled)
        root = np.linalg.cholesky(self.covariance[cells])
        self.mean[cells] += (root @ step[:, :size, None])[:, :, 0]
        logs, axes = np.linalg.eigh(step[:, size:].reshape(-1, size, size))
        root = root @ axes * np.exp(logs / 2)[:, None]
        self.covariance[cells] = root @ root.transpose(0, 2, 1)
        self.members.set_prior(self.mean[self.cell], self.covariance[self.cell])

    def _mark_bounds(self, moving: Bools) -> None:
        """Mark for each cell at most one bound that its population has run onto."""
        if self.varied > 1:
            sd = np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))[:, None]
            error = np.sqrt(self._means(np.diagonal(self.uncertainty, axis1=1, axis2=2)))[:, None]
            distance = np.abs(self.mean[:, None] - self.bounds)
            # It has to touch the bound, and be too narrow for the data to tell its members apart.
            room = np.where((distance < 5 * sd) & (error > 0.7 * sd), (distance + 2 * sd) / self.unit[:, None], np.inf)
            nearest = room == room.min(axis=(1, 2), keepdims=True)
            self.on_bound[moving] = (nearest & (room < _ON_BOUND))[moving]

    def _estimates(self, rounds: Ints, unfinished: Bools, too_few: Bools) -> Estimates:
        cell = self.cell
        groups = self.groups
        size = self.size
        pooled = np.array(self.pooled)
        members = self.members
        square = np.ix_(range(len(self.groups)), self.pooled, self.pooled)
        if members.shift is None:
            optima = members.optima()
        else:  # Its mode would lie on the fastest trial or on 0, whatever the truth.
            optima = members.optima(self.posterior_mean[:, self.pooled.index(members.shift)])
            optima.inverse[:, members.shift, members.shift] = 1e-12  # It was held, and does not rest on a bound.
        modes = links.link(self.family, optima.arguments[:, :size])[:, pooled]
        precision = np.linalg.inv(self.covariance)[cell]
        apart = modes - self.mean[cell]
        optima.value[:] += 0.5 * np.einsum("gi,gij,gj->g", apart, precision, apart)  # Takes the prior out again.
        optima.value[too_few[cell]] = np.nan
        exit_codes = np.where(too_few[cell], newton.FAILED, optima.exit_codes | newton.UNFINISHED * unfinished[cell])
        estimates = diagnosis.diagnose(
            members.objective, optima._replace(iterations=rounds[cell], exit_codes=exit_codes), groups
        )

        whiten = np.linalg.inv(np.linalg.cholesky(self.covariance))[cell]
        information: Floats = whiten.transpose(0, 2, 1) @ self._standardised()[2] @ whiten
        information += self.prior_precision / np.bincount(cell)[cell, None, None]
        if members.shift is not None:
            information = self._limit_shift_information(information, optima.arguments[:, :size])
            self._flag_endless_shifts(estimates, information)
        mean = np.nan_to_num(self.posterior_mean)
        uncertainty = np.nan_to_num(self.uncertainty)
        error = self.uncertainty + (mean - modes)[:, :, None] * (mean - modes)[:, None]
        changes = _symmetric_basis(len(pooled), self.varied)
        error += _from_the_population(self.covariance, cell, mean - self.mean[cell], uncertainty, information, changes)
        slopes = links.slopes(self.family, optima.arguments[:, :size])[:, pooled]
        covariance = estimates.covariance[groups]
        covariance[square] = np.where(
            np.isnan(covariance[square]), np.nan, error / slopes[:, :, None] / slopes[:, None]
        )
        estimates.covariance[groups] = covariance

        population = Estimates.missing(len(estimates.flags), size, 0, pooled=True).population
        population[groups[:, None], 0, pooled] = self.mean[cell]
        population[np.ix_(groups, 1 + pooled, pooled)] = self.covariance[cell]
        population[np.ix_(groups, 1 + size + pooled, pooled)] = information
        return estimates._replace(population=population)

    def _limit_shift_information(self, information: Floats, params: Floats) -> Floats:
        """Let the members tell no more of the population's mean shift than their own profile likelihoods do.

        With little skew their posteriors seem to, because a bound cuts them off or a curved ridge leaves the prior.
        """
        place = self.pooled.index(required(self.members.shift))
        own = self.members.shift_information(params)
        variance = self.covariance[self.cell, place, place]
        with_population = own / (1 + np.abs(own) * variance)
        known = np.isfinite(with_population) & self.counted
        most = self._sums(np.where(known, with_population, information[:, place, place]))
        errors = np.linalg.pinv(self._sums(information))
        too_small_by = np.sqrt(np.clip(1 / (np.maximum(most, 0) * errors[:, place, place]), 1, 1e4))
        # Stretch the errors along the ridge on which the other means follow that of the shift.
        ridge = errors[:, :, place] / errors[:, [place], place]
        shrink = np.tile(np.eye(len(self.pooled)), (len(errors), 1, 1))
        shrink[:, :, place] += (1 / too_small_by - 1)[:, None] * ridge
        shrink = np.nan_to_num(shrink)[self.cell]
        return shrink.transpose(0, 2, 1) @ information @ shrink

    def _flag_endless_shifts(self, estimates: Estimates, information: Floats) -> None:
        """Flag the cells in which no bound holds the mean shift, and nor do the data."""
        place = self.pooled.index(required(self.members.shift))
        margin = 1.96 * np.sqrt(np.linalg.pinv(self._sums(information))[:, place, place])
        distance = self._means(self.members.objective.problem.origin[self.groups]) - self.mean[:, place]
        endless = self.groups[((margin > distance) & np.isinf(self.bounds[0, place]))[self.cell]]
        endless = endless[estimates.fitted[endless]]
        estimates.flags[endless] |= Flag.UNIDENTIFIED
        estimates.parameter_flags[np.ix_(endless, self.pooled)] |= np.int8(ParameterFlag.UNIDENTIFIED)

    def _sums(self, values: Floats) -> Floats:
        sums = np.zeros((self.cell.max() + 1, *values.shape[1:]))
        np.add.at(sums, self.cell, values)
        return sums

    def _means(self, values: Floats) -> Floats:
        known = np.isfinite(values)
        return self._sums(np.where(known, values, 0)) / self._sums(known.astype(float))

    def _too_few(self) -> Bools:
        return np.bincount(self.cell, self.counted) < self.least


def _symmetric_basis(size: int, varied: int) -> Floats:
    """Return the ways in which a covariance matrix can change among its first `varied` rows and columns."""
    pairs = itertools.combinations_with_replacement(np.eye(size)[:varied], 2)
    return np.array([np.outer(a, b) + np.outer(b, a) for a, b in pairs]).reshape(-1, size, size)


def spread_information(precision: Floats, changes: Floats) -> Floats:
    """Return what each member tells of its population's covariance matrix, along each of the `changes` to it."""
    scaled = np.einsum("gij,ajk->gaik", precision, changes)
    return 0.5 * np.einsum("gaij,gbji->gab", scaled, scaled)


def _from_the_population(
    covariance: Floats, cell: Ints, apart: Floats, uncertainty: Floats, information: Floats, changes: Floats
) -> Floats:
    """Return what the errors in the population's mean and covariance add to each member's (Kass and Steffey, 1989)."""
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))[cell]
    scale = sd[:, :, None] * sd[:, None, :]
    precision = np.linalg.inv(covariance[cell] / scale)
    information = information * scale
    by_mean = uncertainty / scale @ precision
    by_spread = by_mean @ np.einsum("aij,gjk,gk->gia", changes, precision, apart / sd)
    extra = np.zeros(uncertainty.shape)
    for slopes, parts in ((by_mean, information), (by_spread, spread_information(information, changes))):
        total = np.zeros((len(covariance), *parts.shape[1:]))
        np.add.at(total, cell, parts)
        extra += slopes @ np.linalg.pinv(total)[cell] @ slopes.transpose(0, 2, 1)
    return extra * scale


def draw_members(family: Parametric, fitted: Estimates, bounds: Floats, rng: np.random.Generator) -> Floats:
    """Draw a new member of each group's population. A parameter that is not pooled keeps its value."""
    size = len(family.parameters)
    mean = fitted.population[:, 0]
    covariance = fitted.population[:, 1 : 1 + size]
    pooled = ~np.isnan(np.diagonal(covariance, axis1=1, axis2=2))
    root = np.linalg.cholesky(np.where(np.isnan(covariance), np.eye(size), covariance))
    drawn = mean + np.einsum("gij,gj->gi", root, rng.standard_normal(mean.shape))
    return links.unlink(family, np.where(pooled, drawn, links.link(family, fitted.params)), bounds)


def with_errors(family: Parametric, estimates: Floats, truth: Floats, refitted: Floats, bounds: Floats) -> Floats:
    """Return where the truth would lie, had the estimates erred as a replicate's did."""
    estimates, truth, refitted = (links.link(family, values) for values in (estimates, truth, refitted))
    with np.errstate(invalid="ignore"):  # A rate that is fixed at 0 has no log.
        return links.unlink(family, np.where(truth == refitted, estimates, estimates + truth - refitted), bounds)
