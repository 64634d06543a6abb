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

    Those are 2 v**2 / Var(v), where v is the combination's variance and depends on the random effects' covariance.
    """
    result = record.results[group]
    solution = result.solution
    unknown = np.isnan(np.diagonal(solution.covariance))
    variance = np.einsum("ki,ij,kj->k", contrasts, np.nan_to_num(solution.covariance), contrasts)
    # A coefficient on a bound is taken as known, as it was for the others' errors, unless it is all that there is.
    variance = np.where((variance > 0) & ~unknown.all(), variance, np.nan)
    df = np.full(len(contrasts), max(record.data.n[group] - result.parameter_count, 1.0))
    if len(solution.entry_covariance):
        slopes = np.einsum("ki,vij,kj->kv", contrasts, solution.covariance_slopes, contrasts, optimize=True)
        spread = np.einsum("kv,vw,kw->k", slopes, solution.entry_covariance, slopes)
        df = 1 / (1 / df + np.maximum(spread, 0) / (2 * variance**2))
    return np.sqrt(variance), np.where(np.isnan(variance), np.nan, np.maximum(df, 1))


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
    used = np.abs(contrasts).max(axis=0) > 1e-9 * np.abs(contrasts).max()
    covariance = contrasts[:, used] @ solution.covariance[np.ix_(used, used)] @ contrasts[:, used].T
    if np.isnan(covariance).any():
        return np.nan, len(contrasts), np.nan, np.nan
    scale = np.sqrt(np.diagonal(covariance))
    independent = np.linalg.eigh(covariance / np.outer(scale, scale))[1].T @ (contrasts / scale[:, None])
    se, df = errors(record, group, independent)
    ratio = np.mean((independent @ solution.coefficients / se) ** 2)
    expected = np.mean(df / (df - 2)) if (df > 2).all() else np.inf
    df2 = 2 + 2 / (expected - 1) if np.isfinite(expected) else df.min()
    return ratio, len(contrasts), df2, special.fdtrc(len(contrasts), df2, ratio)
