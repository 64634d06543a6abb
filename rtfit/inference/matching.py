"""Estimates at equal numbers of trials.

An estimate's bias depends on the number of trials, so a test across participants would find a difference in that
number. A larger cell's estimate is therefore replaced by its mean over subsamples of the smaller cell's size.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtfit.core.data.observations import Observations
from rtfit.core.joint import solving
from rtfit.core.models.model import Model
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.status import Flag, ParameterFlag
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.runtime.runner import even_pieces
from rtfit.results.record import Record

#: Subsamples of each cell: as many as this much work allows, counted in ex-Gaussian trials, between these limits.
_WORK, _FEWEST, _MOST = 4e6, 12, 200
#: The variance between subsamples is itself uncertain, so only this share of it is counted on.
_SURE_SHARE = 0.5


class Request(NamedTuple):
    """Some groups, and the number of trials at which each is wanted."""

    groups: Ints
    sizes: Ints


class Matched(NamedTuple):
    """(..., Q) each: the means over subsamples, and the variances between them, which are 0 for a whole cell."""

    values: Floats
    variances: Floats


def can_match(record: Record) -> bool:
    """Return whether the fit has trials to draw from."""
    return not (record.data.batch.is_remote or record.data.batch.holds_quantiles)


def sound_values(model: Model[Any], data: Observations, estimates: Estimates, names: list[str]) -> Floats:
    """Return (G, Q): the named quantities, with NaN where the data do not bound them."""
    derived = model.derived(model.arguments(data, estimates.params))
    values = np.empty((len(data), len(names)))
    for column, name in enumerate(names):
        unsound = estimates.marked(Flag.WILD_MOMENTS)
        if name in model.family.names:
            place = model.family.names.index(name)
            unsound |= estimates.parameter_flags[:, place] & ParameterFlag.UNIDENTIFIED > 0
            values[:, column] = estimates.params[:, place]
        else:
            values[:, column] = derived[name.removesuffix("_")]  # See `Record.derived_name`.
        if name.partition("_")[0] in ("slope", "shape"):  # A step is infinitely steep.
            unsound |= estimates.marked(Flag.SEPARATED)
        values[unsound, column] = np.nan
    return np.where(np.isfinite(values), values, np.nan)


def common_sizes(sizes: Sequence[Ints]) -> list[Ints]:
    """Return sizes no larger than those of several sets of participants, with one distribution in all the sets.

    The participant with the fewest trials in one set is matched to those with the fewest in the others, and so on.
    """
    ordered = [np.sort(each) for each in sizes if len(each)]
    found = []
    for own in sizes:
        place = (np.argsort(np.argsort(own, kind="stable")) + 0.5) / max(len(own), 1)
        found.append(np.min([own, *(other[(place * len(other)).astype(int)] for other in ordered)], axis=0))
    return found


def least_variances(variances: Sequence[Floats]) -> Floats:
    """Return (levels, Q): how much each level's values must vary, given the (N, Q) `Matched.variances` of each.

    Some estimates are now and then huge. A mean over many subsamples takes in such values, while a few dozen whole
    cells of that size often hold none. Those cells then look both lower and steadier than they are.
    """
    means = np.array([np.nansum(each, axis=0) / max(len(each), 1) for each in variances])
    return _SURE_SHARE * (means.max(axis=0) - means)


def at_sizes(record: Record, names: list[str], own: Floats, requests: list[Request], seed: int) -> list[Matched]:
    """Return each request's quantities. `own` has the (G, Q) values of the groups at their own sizes."""
    own = np.stack([own, np.zeros(own.shape)], axis=1)
    if record.model.options.joint:
        return [Matched(*_jointly(record, names, own, request, seed).swapaxes(0, 1)) for request in requests]
    groups, sizes = (np.concatenate(part) for part in zip(*requests, strict=True))
    values = own[groups]
    smaller = sizes < record.data.n[groups]
    if smaller.any():
        distinct, places = np.unique([groups[smaller], sizes[smaller]], axis=1, return_inverse=True)
        values[smaller] = _subsample_means(record, names, Request(*distinct), seed)[places.ravel()]
    ends = np.cumsum([len(request.groups) for request in requests])[:-1]
    return [Matched(*part.swapaxes(0, 1)) for part in np.split(values, ends)]


def _jointly(record: Record, names: list[str], own: Floats, request: Request, seed: int) -> Floats:
    """Subsample the requested groups, and fit them together with all that share a parameter with them."""
    sizes = record.data.n.copy()
    sizes[request.groups] = request.sizes
    involved = np.flatnonzero(solving.with_partners(sizes < record.data.n, record.model.options, record.data.batch))
    values = own.copy()
    if len(involved):
        values[involved] = _subsample_means(record, names, Request(involved, sizes[involved]), seed)
    return values[request.groups]


def _subsample_means(record: Record, names: list[str], request: Request, seed: int) -> Floats:
    """Return (groups, 2, Q): the mean and the variance of each quantity over subsamples."""
    model = record.model
    groups, sizes = request
    template = model.template(record.data.batch.take(groups))
    rows = np.minimum(template.sizes, sizes).mean()
    copies = int(np.clip(_WORK / (len(groups) * (rows + 16) * model.cost), _FEWEST, _MOST))

    def work(part: slice) -> Floats:
        own = slice(part.start // copies, part.stop // copies)
        drawn = model.subsample(template.part(own), sizes[own], copies, np.random.default_rng([seed, own.start]))
        drawn = replace(drawn, replicate=np.arange(len(drawn)) % copies)
        values = sound_values(model, drawn, model.fit(drawn), names).reshape(-1, copies, len(names))
        known = np.count_nonzero(~np.isnan(values), axis=1)
        with np.errstate(invalid="ignore"):
            means = np.nansum(values, axis=1) / known
            return np.stack([means, np.nansum((values - means[:, None]) ** 2, axis=1) / known], axis=1)

    together = copies * (len(groups) if model.options.joint else 1)
    parts = even_pieces(copies * len(groups), rows, model.cost, together)
    return np.concatenate(list(record.runner.map(work, parts, "Matching trial counts")))
