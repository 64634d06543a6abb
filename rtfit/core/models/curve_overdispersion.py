"""Fit psychometric functions with overdispersion. The data have x as the sigmoid takes it.

At eta = 0 the likelihood has no slope in eta, so a search that touched 0 would stay there. It does have a slope in
eta**2. So the search runs in that, which then behaves like any rate, and its results are put back in terms of eta.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rtfit.core.data.batch import required
from rtfit.core.data.observations import Counts
from rtfit.core.data.options import Options
from rtfit.core.joint import solving
from rtfit.core.models import curve_search
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.search import TIE
from rtfit.core.runtime.arrays import Bools, Floats
from rtfit.core.specification.sigmoid import Curve, curve, in_eta_squared


def solve(family: Curve, options: Options, data: Counts, history: list[Floats] | None = None) -> Estimates:
    """Return the estimates. Where eta may be 0 and gains nothing, they are the binomial fit's."""
    if options.pool is not None:
        return _search(family, options, data, history)
    lowest = options.fixed.get("eta", family.bounds(options.bounds)[0, -1])
    if "eta" in options.own(family.names):
        held = np.full((len(data), len(family.names)), np.nan) if data.held is None else data.held.copy()
        held[without_evidence(family, options, data) & np.isnan(held[:, -1]), -1] = lowest
        data = replace(data, held=held)
    if lowest > 0:
        return _search(family, options, data, history)

    estimates = _binomial_fit(family, options, data)
    rows = np.flatnonzero(estimates.fitted)
    if len(rows) == 0:
        return estimates
    binomial = estimates.take(rows)
    data = data.take(rows)
    # Each group starts from its own shared values, so these starts are arrays.
    start: dict[str, Any] = {name: binomial.params[:, family.names.index(name)] for name in options.shared}
    warm_start = binomial.params if data.warm_start is None else data.warm_start
    options = replace(options, start=start | dict(options.start))
    found = _search(family, options, replace(data, warm_start=warm_start), history)

    block = solving.blocks(options, data)
    better = np.bincount(block, found.loglik - binomial.loglik)[block] > TIE
    if data.held is not None:
        better |= data.held[:, -1] > 0
    estimates.put(rows[better], found.take(better))
    return estimates


def without_evidence(family: Curve, options: Options, data: Counts) -> Bools:
    """Mark the groups that say nothing of a free eta, which takes a block of two trials, and a block to spare."""
    if "eta" in options.fixed:
        return np.zeros(len(data), bool)
    telling = data.total(data.n_at_level > 1) > 0
    if "eta" in options.shared or options.pool is not None:
        sharers = required(data.links)[:, list(options.shared).index("eta") if options.shared else 0]
        return np.bincount(sharers, telling)[sharers] == 0
    return ~telling | (data.sizes <= solving.own_parameters(family.curve_names, options))


def squared(family: Curve, options: Options, data: Counts) -> tuple[Curve, Options, Counts]:
    """Return the same fit in terms of eta**2."""

    def by_name(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: np.square(value) if name == "eta" else value for name, value in values.items()}

    def by_column(params: Floats | None) -> Floats | None:
        return None if params is None else np.column_stack([params[:, :-1], params[:, -1] ** 2])

    return (
        in_eta_squared(family),
        replace(options, start=by_name(options.start), fixed=by_name(options.fixed), bounds=by_name(options.bounds)),
        replace(data, held=by_column(data.held), warm_start=by_column(data.warm_start)),
    )


def _search(family: Curve, options: Options, data: Counts, history: list[Floats] | None) -> Estimates:
    estimates = curve_search.solve(*squared(family, options, data), history)
    eta = estimates.params[:, -1] = np.sqrt(estimates.params[:, -1])
    estimates.covariance[:, -1, :] /= 2 * eta[:, None]
    estimates.covariance[:, :, -1] /= 2 * eta[:, None]
    if options.pool is not None:  # The population is of log eta, which is half of log eta**2.
        size = len(family.names)
        estimates.population[:, : 1 + size, -1] /= 2
        estimates.population[:, size] /= 2
        estimates.population[:, 1 + size :, -1] *= 2
        estimates.population[:, -1] *= 2
    for steps in history or ():
        steps[:, -2] = np.sqrt(steps[:, -2])
    return estimates


def _binomial_fit(family: Curve, options: Options, data: Counts) -> Estimates:
    """Return the fit without overdispersion, as estimates that have eta = 0."""
    shared = {name: over for name, over in options.shared.items() if name != "eta"}
    links = required(data.links)[:, [name in shared for name in options.shared]] if shared else None
    held, warm_start = (None if values is None else values[:, :-1] for values in (data.held, data.warm_start))
    start = {name: value for name, value in options.start.items() if name != "eta"}
    found = curve_search.solve(
        curve(family.sigmoid, family.tied),
        replace(options, shared=shared, start=start),
        replace(data, links=links, held=held, warm_start=warm_start),
    )
    return found._replace(
        params=np.column_stack([found.params, np.where(found.fitted, 0.0, np.nan)]),
        covariance=np.pad(found.covariance, ((0, 0), (0, 1), (0, 1)), constant_values=np.nan),
        population=np.empty((len(data), 0, len(family.names))),
        parameter_flags=np.pad(found.parameter_flags, ((0, 0), (0, 1))),
    )
