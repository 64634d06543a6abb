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
    pairs = list(itertools.combinations(range(len(names)), 2))
    results = np.full((2, len(cells), 2 * len(names) + len(pairs)), np.nan)
    for cell in range(len(cells)):
        members = record.estimates.population[(cell_of == cell) & record.estimates.fitted][:, :, pooled]
        if len(members):
            covariance = members[0, 1 : 1 + size][pooled]
            information = members[:, 1 + size :][:, pooled]
            # A parameter that lies on a bound in the whole cell has that as its mean, and nothing else.
            varies = np.flatnonzero(~np.isnan(np.diag(covariance)))
            among = list(itertools.combinations(varies.tolist(), 2))
            places = [*varies, *(len(names) + varies), *(2 * len(names) + pairs.index(pair) for pair in among)]
            results[0, cell, : len(names)] = members[0, 0]
            results[:, cell, places] = _with_errors(
                members[0, 0, varies], covariance[np.ix_(varies, varies)], information[:, varies][:, :, varies]
            )
    labels = {
        "statistic": ["mean"] * len(names) + ["sd"] * len(names) + ["corr"] * len(pairs),
        "param1": names * 2 + [names[i] for i, _ in pairs],
        "param2": [None] * (2 * len(names)) + [names[j] for _, j in pairs],
    }
    return cells.long(labels, {"estimate": results[0], "se": results[1]})


def _with_errors(mean: Floats, covariance: Floats, information: Floats) -> Floats:
    """Return the means, SDs and correlations, and their standard errors from the expected information."""
    sd = np.sqrt(np.diag(covariance))
    size = len(mean)
    pairs = list(itertools.combinations(range(size), 2))
    corr = covariance / np.outer(sd, sd)
    precision = information * np.outer(sd, sd)
    # How the correlation matrix, scaled by the SDs, changes with each log SD and with each correlation.
    units = np.eye(size)
    changes = [np.outer(unit, row) + np.outer(row, unit) for unit, row in zip(units, corr, strict=True)]
    changes += [np.outer(units[i], units[j]) + np.outer(units[j], units[i]) for i, j in pairs]
    totals = precision.sum(axis=0), pooling.spread_information(precision, np.array(changes)).sum(axis=0)
    variances = [np.diag(np.linalg.pinv(total)) for total in totals]
    variance = np.concatenate(variances) * np.concatenate([sd, sd, np.ones(len(pairs))]) ** 2
    return np.array([[*mean, *sd, *(corr[pair] for pair in pairs)], np.sqrt(np.where(variance > 0, variance, np.nan))])
