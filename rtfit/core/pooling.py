"""Partial pooling by empirical Bayes.

Within each *cell*, the members' parameters are multivariate normal on the link scale: positive ones as logs, the
others as they are. Fixed parameters and proportions stay out of it. The population is estimated by EM, with
Laplace's approximation to each member's posterior.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtfit.core import newton, search, verdict
from rtfit.core.arrays import Bools, Floats, Ints
from rtfit.core.estimates import Estimates
from rtfit.core.formula import Jet, log
from rtfit.core.objectives import term
from rtfit.core.options import Options
from rtfit.core.parameters import Kind, Parametric
from rtfit.core.status import Flag
from rtfit.core.surface import Problem, Surface

#: EM ends when nothing moves by more than this share of the population's SD.
_SETTLED = 2e-4
_MOST_ROUNDS = 1000


def pooled_parameters(family: Parametric, options: Options) -> list[int]:
    return [i for i, p in enumerate(family.parameters) if p.name not in options.fixed and p.kind is not Kind.PROPORTION]


def least_members(family: Parametric, options: Options) -> int:
    return len(pooled_parameters(family, options)) + 2


def logged(family: Parametric) -> Bools:
    return np.array([parameter.kind is Kind.POSITIVE for parameter in family.parameters])


def link(family: Parametric, params: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(logged(family), np.log(params), params)


def unlink(family: Parametric, values: Floats, bounds: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.clip(np.where(logged(family), np.exp(values), values), *bounds)


def fit(problem: Problem, options: Options, cells: Ints) -> Estimates:
    enough = np.bincount(cells, problem.usable) >= least_members(problem.family, options)
    groups = np.flatnonzero(problem.usable & enough[cells])
    if len(groups) == 0:
        return Estimates.missing(len(cells), len(problem.family.parameters), Flag.TOO_FEW, pooled=True)
    return _Populations(problem, options, cells[groups], groups).run()


class _Populations:
    """The state of EM: each cell's `mean` and `covariance`, and each member's peak under them."""

    def __init__(self, problem: Problem, options: Options, cells: Ints, groups: Ints) -> None:
        family, count, size = problem.family, len(problem.n), len(problem.family.parameters)
        self.family, self.size, self.groups = family, size, groups
        self.cell = np.unique(cells, return_inverse=True)[1]
        self.pooled, self.least = pooled_parameters(family, options), least_members(family, options)
        self.square = np.ix_(range(len(groups)), self.pooled, self.pooled)
        self.prior = term(family, _log_prior, np.zeros((size + size * size, count)), np.arange(count + 1))
        self.surface = Surface(replace(problem, terms=[*problem.terms, self.prior], thorough=True), options)

        modes = link(family, problem.values(problem.starts[0])[groups])[:, self.pooled]
        #: The members that the population is estimated from.
        self.counted: Bools = np.isfinite(modes.sum(axis=1))
        self.mean = self._cell_means(modes)
        unit = np.where(logged(family), 1.0, self.surface.scale[groups, size : 2 * size])[:, self.pooled]
        variances = self._cell_means((modes - self.mean[self.cell]) ** 2 + 0.01 * unit**2)
        self.covariance = variances[:, :, None] * np.eye(len(self.pooled))
        self._set_prior()
        self.peaks = search.best_peaks(self.surface, groups)

    def run(self) -> Estimates:
        settled, rounds = np.zeros(len(self.mean), bool), np.zeros(len(self.mean), np.int64)
        while not settled.all() and rounds.max() < _MOST_ROUNDS:
            settled = self._update(settled)
            rounds += ~settled
            self._set_prior()
            rows = np.flatnonzero(~settled[self.cell])
            self.peaks.put(rows, self.surface.climb(self.groups[rows], self.peaks.coordinates[rows]))
        return self._estimates(rounds, unfinished=~settled | self._too_few())

    def _update(self, settled: Bools) -> Bools:
        """Estimate the populations from their members' posteriors. Mark the cells that have stopped moving."""
        modes, uncertainty, _ = self._posterior()
        self.counted = ~self.peaks.troubled & ~self.surface.runaway(self.peaks, self.groups)
        mean = self._cell_means(modes)
        apart = modes - mean[self.cell]
        # Dividing by one less than the members keeps the covariance from collapsing, as REML's divisor does.
        covariance = self._cell_means(apart[:, :, None] * apart[:, None, :] + uncertainty, lost=1)
        sd = np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))
        moved = np.maximum(
            np.abs((covariance - self.covariance) / sd[:, :, None] / sd[:, None, :]).max(axis=(1, 2)),
            np.abs((mean - self.mean) / sd).max(axis=1),
        )
        settled = settled | self._too_few() | (moved < _SETTLED) | ~(np.linalg.det(covariance) > 0)
        self.mean[~settled], self.covariance[~settled] = mean[~settled], covariance[~settled]
        return settled

    def _estimates(self, rounds: Ints, unfinished: Bools) -> Estimates:
        cell, groups, size, pooled = self.cell, self.groups, self.size, np.array(self.pooled)
        modes, uncertainty, slope = self._posterior()
        precision, apart = np.linalg.inv(self.covariance)[cell], modes - self.mean[cell]
        self.peaks.value[:] += 0.5 * np.einsum("gi,gij,gj->g", apart, precision, apart)  # Takes the prior out again.
        endings = self.peaks.endings | newton.UNFINISHED * unfinished[cell]
        estimates = verdict.judge(self.surface, self.peaks._replace(iterations=rounds[cell], endings=endings), groups)

        # What each member tells of the population: the precision of its own estimate about the population's mean.
        information = np.where(self.counted[:, None, None], precision - precision @ uncertainty @ precision, 0)
        extra = np.zeros((len(groups), size, size))
        extra[self.square] = _from_the_population(self.covariance, cell, apart, uncertainty, information)
        estimates.covariance[groups] += extra / slope[:, :, None] / slope[:, None, :]

        population = Estimates.missing(len(estimates.flags), size, 0, pooled=True).population
        population[groups[:, None], 0, pooled] = self.mean[cell]
        population[np.ix_(groups, 1 + pooled, pooled)] = self.covariance[cell]
        population[np.ix_(groups, 1 + size + pooled, pooled)] = information
        return estimates._replace(population=population)

    def _posterior(self) -> tuple[Floats, Floats, Floats]:
        """Return each member's mode and covariance on the link scale, and the link's slope."""
        params = self.peaks.arguments[:, : self.size]
        slope = np.where(logged(self.family), 1 / params, 1.0)
        jacobian = slope[:, :, None] * self.peaks.jacobian
        covariance = jacobian @ self.peaks.inverse @ jacobian.transpose(0, 2, 1)
        return link(self.family, params)[:, self.pooled], covariance[self.square], slope

    def _set_prior(self) -> None:
        count, size = len(self.groups), self.size
        centre, precision = np.zeros((count, size)), np.zeros((count, size, size))
        centre[:, self.pooled] = self.mean[self.cell]
        precision[self.square] = np.linalg.inv(self.covariance)[self.cell]
        self.prior.columns[:, self.groups] = np.hstack([centre, precision.reshape(count, -1)]).T

    def _cell_means(self, values: Floats, lost: int = 0) -> Floats:
        sums = np.zeros((self.cell.max() + 1, *values.shape[1:]))
        np.add.at(sums, self.cell[self.counted], values[self.counted])
        return (sums.T / np.maximum(np.bincount(self.cell, self.counted) - lost, 1)).T

    def _too_few(self) -> Bools:
        return np.bincount(self.cell, self.counted) < self.least


def spread_information(precision: Floats, changes: Floats) -> Floats:
    """Return what each member tells of its population's covariance matrix, along each of the `changes` to it."""
    scaled = np.einsum("gij,ajk->gaik", precision, changes)
    return 0.5 * np.einsum("gaij,gbji->gab", scaled, scaled)


def _from_the_population(
    covariance: Floats, cell: Ints, apart: Floats, uncertainty: Floats, information: Floats
) -> Floats:
    """Return what the errors in the population's mean and covariance add to each member's (Kass and Steffey, 1989)."""
    size, sd = apart.shape[1], np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))[cell]
    scale, units = sd[:, :, None] * sd[:, None, :], np.eye(size)
    precision, information = np.linalg.inv(covariance[cell] / scale), information * scale
    changes = np.array([np.outer(a, b) + np.outer(b, a) for a, b in itertools.combinations_with_replacement(units, 2)])
    by_mean = uncertainty / scale @ precision
    by_spread = by_mean @ np.einsum("aij,gjk,gk->gia", changes, precision, apart / sd)
    extra = np.zeros(uncertainty.shape)
    for slopes, parts in ((by_mean, information), (by_spread, spread_information(information, changes))):
        total = np.zeros((len(covariance), *parts.shape[1:]))
        np.add.at(total, cell, parts)
        extra += slopes @ np.linalg.pinv(total)[cell] @ slopes.transpose(0, 2, 1)
    return extra * scale


def draw_members(family: Parametric, fitted: Estimates, bounds: Floats, rng: np.random.Generator) -> Floats:
    """Draw a new member of each group's population."""
    size, values = len(family.parameters), link(family, fitted.params)
    pooled = np.flatnonzero(~np.isnan(fitted.population[0, 0]))
    root = np.linalg.cholesky(fitted.population[:, 1 : 1 + size][:, pooled][:, :, pooled])
    noise = np.einsum("gij,gj->gi", root, rng.standard_normal((len(values), len(pooled))))
    values[:, pooled] = fitted.population[:, 0, pooled] + noise
    return unlink(family, values, bounds)


def with_errors(family: Parametric, estimates: Floats, truth: Floats, refitted: Floats, bounds: Floats) -> Floats:
    """Return where the truth would lie, had the estimates erred as a replicate's did."""
    return unlink(family, link(family, estimates) + link(family, truth) - link(family, refitted), bounds)


def _log_prior(family: Parametric, arguments: Sequence[Jet], present: Jet, *columns: Jet) -> Jet:
    size = len(family.parameters)
    apart = [(log(arguments[i]) if is_log else arguments[i]) - columns[i] for i, is_log in enumerate(logged(family))]
    products = (apart[i] * apart[j] * columns[size + size * i + j] for i in range(size) for j in range(size))
    return -0.5 * present * functools.reduce(Jet.__add__, products)
