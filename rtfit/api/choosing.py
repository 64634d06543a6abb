"""Choosing between fits of the same data."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from rtfit.api.base_fit import BaseFit, named_records, numbered
from rtfit.api.lists import takes_lists
from rtfit.api.regression import Regression
from rtfit.arguments import checks
from rtfit.arguments.types import Groups, Seed
from rtfit.inference import likelihood_ratio, ranking, regression_choice

AnyFit = BaseFit[Any] | Regression


@takes_lists("by")
def lr_test(first: AnyFit, second: AnyFit, *, by: Groups = None, n: int | None = None, seed: Seed = 0) -> pd.DataFrame:
    """Test a fit against a larger one that contains it: ``n_groups``, ``statistic``, ``df``, ``p_chi2``, ``p``.

    Report ``p``, which comes from simulations of the smaller model. ``p_chi2`` is the large-sample value, and with
    few trials a group it can be far too small.

    Parameters
    ----------
    first, second : Fit or Regression
        Fits of the same data by the same method, in either order.
    by : str or list of str, optional
        Sum the test over all but these group columns. ``by=[]`` gives one test of all the data. By default there
        is one for each group.
    n : int, optional
        The number of simulations; with 0, ``p`` is ``p_chi2``. By default there are 400, or down to 100 for large
        data, and ``p`` is extrapolated if the statistic exceeds them all.
    seed : int
        For those replicates.

    Examples
    --------
    >>> rts = rtfit.distribution("wald", shift=300, drift=0.1, threshold=15).rvs(200, seed=1)
    >>> plain, shifted = rtfit.fit(rts, dist="wald", fixed={"shift": 0}), rtfit.fit(rts, dist="wald")
    >>> bool(rtfit.lr_test(plain, shifted).p[0] < 0.001)
    True
    """
    records, are_regressions = _records([first, second])
    small, large = records.values()
    return (regression_choice if are_regressions else likelihood_ratio).lr_test(small, large, by, n, seed)


@takes_lists("fits", "by")
def rank_fits(fits: Iterable[AnyFit] | Mapping[Any, AnyFit], *, by: Groups = None) -> pd.DataFrame:
    """Rank fits of the same data, with a row for each group and ``model``.

    Report ``weight``: how sure it is that this model is the closest to the truth. It rests on ``delta``, the distance
    from the best model on AIC's scale, and on that distance's standard error ``delta_se``.

    AIC and BIC come too, each with its distance from the best (``aic_delta``), its weight (``aic_weight``) and its
    rank (``aic_rank``). In small groups they favour some shifted families, whatever the truth. ``n_flagged`` counts the
    groups whose status is not ``"ok"``.

    Parameters
    ----------
    fits : list or dict of Fit, or of Regression
        Fits of the same data by the same method. A dict's keys name them.
    by : str or list of str, optional
        Sum the criteria over all but these group columns; ``by=[]`` sums over all.

    Examples
    --------
    >>> rts = rtfit.distribution("exgauss", mu=400, sigma=30, tau=150).rvs(500, seed=1)
    >>> fits = [rtfit.fit(rts, dist=dist) for dist in ("exgauss", "gumbel")]
    >>> rtfit.rank_fits(fits)[["model", "weight"]].round(2)
         model  weight
    0  exgauss     1.0
    1   gumbel     0.0
    """
    records, are_regressions = _records(fits)
    if len(records) < 2:
        raise ValueError("rank_fits needs at least two fits, in a list or a dict.")
    return (regression_choice if are_regressions else ranking).rank(records, by)


def _records(fits: Any) -> tuple[dict[Any, Any], bool]:
    """Return the named records at their maxima, and whether they are those of regressions."""
    listed = checks.as_list(fits.values() if isinstance(fits, Mapping) else fits)
    if not any(isinstance(fit, Regression) for fit in listed):
        return {name: record.maximum_likelihood() for name, record in named_records(fits).items()}, False
    if not all(isinstance(fit, Regression) for fit in listed):
        raise TypeError("A regression can be compared only with regressions. One with no formulas, {}, is a plain fit.")
    names = fits if isinstance(fits, Mapping) else numbered([fit._record.model.family.name for fit in listed])
    return {name: fit._record for name, fit in zip(names, listed, strict=True)}, True
