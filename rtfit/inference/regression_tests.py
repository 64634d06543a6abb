"""Wald tests of a regression's coefficients, with Satterthwaite's degrees of freedom."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rtfit.core.runtime.arrays import Floats
from rtfit.results import regression_tables
from rtfit.results.regression_record import RegressionRecord


def errors(record: RegressionRecord, group: int, contrasts: Floats) -> tuple[Floats, Floats]:
    """Return the standard errors of (K, B) combinations of a group's coefficients, and their degrees of freedom.

    Those are 2 v**2 / Var(v), where v is the combination's variance and depends on the estimated spreads.
    """
    result = record.results[group]
    known = result.solution.errors
    contrasts = contrasts @ known.to_coefficients
    variance = np.einsum("ki,ij,kj->k", contrasts, known.covariance, contrasts, optimize=len(contrasts) > 20)
    # A coordinate on a bound is taken as known, as it was for the others' errors, unless it is all that there is.
    inside = np.abs(contrasts) @ (np.diagonal(known.covariance) > 0)
    variance = np.where(inside > 1e-9 * np.abs(contrasts).sum(axis=1), variance, np.nan)
    df = np.full(len(contrasts), max(record.data.n[group] - len(result.coefficients), 1.0))
    if len(known.slopes):
        slopes = np.einsum("vkj,kj->kv", contrasts @ known.slopes, contrasts)
        spread = np.einsum("kv,vw,kw->k", slopes, known.spread_covariance, slopes)
        conditional = np.einsum("kj,kj->k", contrasts @ known.conditional, contrasts)
        df = np.minimum(df, 2 * conditional**2 / np.maximum(spread, 1e-12 * conditional**2 + 1e-300))
        df = _lowered(df, slopes @ known.restricted_step / np.maximum(conditional, 1e-300))
    return np.sqrt(variance), np.where(np.isnan(variance), np.nan, np.maximum(df, 1))


def _lowered(df: Floats, shortfall: Floats) -> Floats:
    """Lower the degrees of freedom where maximum likelihood leaves a variance too small by this share.

    With p predictors that vary between N participants it is p / N. The 1 / N that any mean costs does little harm,
    and is let pass. The rest widens the critical t at p = .05 as much as a larger variance would.
    """
    excess = np.maximum(shortfall - 1 / df, 0)
    return 1 / ((1 + excess) / df + excess * 2 / (1 + 1.96**2))


def t_tests(estimate: Floats, se: Floats, df: Floats, level: float) -> dict[str, Floats]:
    """Return the columns from ``se`` on."""
    margin = special.stdtrit(df, 0.5 + level / 2) * se
    t = estimate / se
    return {
        "se": se,
        "t": t,
        "df": df,
        "p": 2 * special.stdtr(df, -np.abs(t)),
        "ci_low": estimate - margin,
        "ci_high": estimate + margin,
    }


def coefficients(record: RegressionRecord, level: float) -> pd.DataFrame:
    def columns(group: int) -> dict[str, Any]:
        result = record.results[group]
        estimate = result.solution.coefficients
        se, df = errors(record, group, np.eye(len(estimate)))
        labels = {"param": [name for name, _ in result.coefficients], "term": [term for _, term in result.coefficients]}
        return labels | {"estimate": estimate} | t_tests(estimate, se, df, level)

    return regression_tables.stacked(record, columns, range(len(record.results)))


def anova(record: RegressionRecord) -> pd.DataFrame:
    record.need_trials("anova")
    names = ["param", "effect", "F", "df1", "df2", "p"]

    def columns(group: int) -> pd.DataFrame:
        design = record.design(group)
        rows = []
        for name, matrix in design.fixed.items():
            for term, own in matrix.hypotheses().items():
                contrasts = np.zeros((len(own), len(design.coefficients)))
                contrasts[:, design.places(name)] = own
                rows.append((name, term, *_f_test(record, group, contrasts)))
        return pd.DataFrame(rows, columns=names)

    return regression_tables.stacked(record, columns, names=names)


def _f_test(record: RegressionRecord, group: int, contrasts: Floats) -> tuple[float, float, float, float]:
    """Turn the contrasts into independent ones, and pool their degrees of freedom (Fai and Cornelius, 1996)."""
    solution = record.results[group].solution
    inner = contrasts @ solution.errors.to_coefficients
    covariance = inner @ solution.errors.covariance @ inner.T
    if np.isnan(errors(record, group, contrasts)[0]).any():
        return np.nan, len(contrasts), np.nan, np.nan
    scale = np.sqrt(np.diagonal(covariance))
    independent = np.linalg.eigh(covariance / np.outer(scale, scale))[1].T @ (contrasts / scale[:, None])
    se, df = errors(record, group, independent)
    ratio = np.mean((independent @ solution.coefficients / se) ** 2)
    expected = np.mean(df / (df - 2)) if (df > 2).all() else np.inf
    df2 = 2 + 2 / (expected - 1) if np.isfinite(expected) else df.min()
    return ratio, len(contrasts), df2, special.fdtrc(len(contrasts), df2, ratio)
