"""Fit cells as a QMPE control file asks, and lay the results out as its two files have them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rtfit.api import fitting
from rtfit.api.base_fit import record_of
from rtfit.api.rt_fit import Fit
from rtfit.core.data.summary import summarise
from rtfit.core.optimisation import status
from rtfit.families import FAMILIES
from rtfit.files import qmpe_output
from rtfit.files.qmpe_input import Control


@dataclass(frozen=True)
class Cells:
    fit: Fit
    par: pd.DataFrame
    oe: pd.DataFrame

    def updated(self, newer: "Cells | None") -> "Cells":
        """Return these results with those of `newer` in place of, or beside, the same cells'."""
        if newer is None:
            return self
        par, oe = (
            pd.concat([old[~old.cell.isin(newer.par.cell)], new]).sort_values("cell", kind="stable")
            for old, new in ((self.par, newer.par), (self.oe, newer.oe))
        )
        return replace(self, par=par, oe=oe)


def parameter_names(control: Control) -> list[str]:
    return qmpe_output.ORDER.get(control.dist, FAMILIES[control.dist].names)


def fit(control: Control, trials: pd.DataFrame, start: dict[str, float] | None = None) -> Cells:
    keywords: dict[str, Any] = {
        "start": start,
        "tolerance": max(control.tolerance, 1e-12),
        "step_tolerance": max(control.step_tolerance, 1e-14),
        "max_iterations": control.max_iterations,
        "progress": None if control.mode else False,
    }
    if control.aggregation == 0:
        # The file does not say how many trials lay behind the quantiles, so each bin counts as one.
        counted = trials.assign(n=trials.groupby("cell").rt.transform("size") + 1)
        result = fitting.fit_quantiles(counted, "cell", control.dist, n="n", **keywords)
    else:
        keywords |= {"resolution": control.resolution or None, "keep_nonpositive": FAMILIES[control.dist].shift is None}
        method = "cml" if control.aggregation is None else "qmp"
        result = fitting.fit(trials, "cell", control.dist, method=method, quantiles=control.quantiles, **keywords)
    oe = result.quantiles().dropna(subset="loglik")
    oe = oe[oe.cell.isin(result.stats.dropna(subset="loglik").cell)]
    return Cells(result, _par(control, result, oe), oe.assign(prob=0.0) if control.aggregation is None else oe)


def _par(control: Control, result: Fit, oe: pd.DataFrame) -> pd.DataFrame:
    record = record_of(result)
    estimates = record.estimates
    batch = record.data.batch
    cells = record.data.keys.frame["cell"]
    order = [record.names.index(name) for name in parameter_names(control)]
    params = np.zeros((len(cells), 3))
    covariance = np.zeros((len(cells), 3, 3))
    params[:, : len(order)] = estimates.params[:, order]
    covariance[:, : len(order), : len(order)] = estimates.covariance[:, order][:, :, order]
    se = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    first, second = np.triu_indices(3, k=1)
    codes = status.exit_codes(estimates.flags)
    bits = [
        np.where(codes & (status.FIRST_AT_BOUND << old), status.FIRST_AT_BOUND << new, 0)
        for new, old in enumerate(order)
    ]
    with np.errstate(all="ignore"):
        corr = np.nan_to_num(covariance[:, first, second] / (se[:, first] * se[:, second]))
        sample = summarise(batch)
        mean = sample.mean
        sd = sample.sd * np.sqrt(sample.n / (sample.n - 1))
    statistics = oe.cell.value_counts().reindex(cells, fill_value=0).to_numpy()
    kind = np.full(len(cells), 1 if control.aggregation is None else 2)
    columns = [
        cells.to_numpy(),
        kind,
        batch.sizes,
        statistics,
        (codes & ~status.WHICH_AT_BOUND) + sum(bits),
        estimates.iterations,
    ]
    columns += [*params.T, *se.T, *corr.T, estimates.loglik, *record.model.at_the_limit(batch, estimates), mean, sd]
    return pd.DataFrame(dict(zip(qmpe_output.par_columns(qmpe_output.UNNAMED), columns, strict=True)))
