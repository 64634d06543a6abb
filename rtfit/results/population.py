"""The population that pooled groups were drawn from."""

import itertools

import numpy as np
import pandas as pd

from rtfit.core.joint import pooling
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification import links
from rtfit.results.record import Record


def table(record: Record) -> pd.DataFrame:
    family = record.model.family
    options = record.model.options
    if options.pool is None:
        raise ValueError("Only a pooled fit has a population. Fit with pool=, as in pool='subj'.")
    cells, cell_of = record.data.keys.regroup(record.data.keys.others(options.pool))
    pooled = pooling.pooled_parameters(family, options)
    size = len(family.parameters)
    names = [("log_" if links.logged(family)[i] else "") + family.names[i] for i in pooled]
    varied = len(pooling.spread_parameters(family, options))  # The others are rates, which have only a mean.
    pairs = list(itertools.combinations(range(varied), 2))
    results = np.full((2, len(cells), len(names) + varied + len(pairs)), np.nan)
    for cell in range(len(cells)):
        members = record.estimates.population[(cell_of == cell) & record.estimates.fitted][:, :, pooled]
        if len(members):
            covariance = members[0, 1 : 1 + size][pooled]
            information = members[:, 1 + size :][:, pooled]
            # A parameter that lies on a bound in the whole cell has that as its mean, and nothing else.
            inside = np.flatnonzero(~np.isnan(np.diag(covariance)))
            spreads = inside[inside < varied]
            among = [len(names) + varied + pairs.index(pair) for pair in itertools.combinations(spreads.tolist(), 2)]
            results[0, cell, : len(names)] = members[0, 0]
            results[:, cell, [*inside, *(len(names) + spreads), *among]] = _with_errors(
                members[0, 0, inside],
                covariance[np.ix_(inside, inside)],
                information[:, inside][:, :, inside],
                len(spreads),
            )
    labels = {
        "statistic": ["mean"] * len(names) + ["sd"] * varied + ["corr"] * len(pairs),
        "param1": names + names[:varied] + [names[i] for i, _ in pairs],
        "param2": [None] * (len(names) + varied) + [names[j] for _, j in pairs],
    }
    return cells.long(labels, {"estimate": results[0], "se": results[1]})


def _with_errors(mean: Floats, covariance: Floats, information: Floats, varied: int) -> Floats:
    """Return the means, and the first `varied` SDs and correlations, with errors from the expected information."""
    sd = np.sqrt(np.diag(covariance))
    size = len(mean)
    pairs = list(itertools.combinations(range(varied), 2))
    corr = covariance / np.outer(sd, sd)
    precision = information * np.outer(sd, sd)
    # How the correlation matrix, scaled by the SDs, changes with each log SD and with each correlation.
    units = np.eye(size)
    changes = [np.outer(unit, row) + np.outer(row, unit) for unit, row in zip(units[:varied], corr, strict=False)]
    changes += [np.outer(units[i], units[j]) + np.outer(units[j], units[i]) for i, j in pairs]
    totals = precision.sum(axis=0), pooling.spread_information(precision, np.array(changes)).sum(axis=0)
    variances = [np.diag(np.linalg.pinv(total)) for total in totals]
    variance = np.concatenate(variances) * np.concatenate([sd, sd[:varied], np.ones(len(pairs))]) ** 2
    return np.array(
        [[*mean, *sd[:varied], *(corr[pair] for pair in pairs)], np.sqrt(np.where(variance > 0, variance, np.nan))]
    )
