"""A regression's frames, its notes, and the lines of its warning."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rtfit.arguments.messages import count, joined
from rtfit.core.optimisation import status
from rtfit.core.optimisation.status import Flag
from rtfit.results.regression_record import GroupResult, RegressionRecord


def stacked(
    record: RegressionRecord,
    columns: Callable[[int], Any],
    groups: Iterable[int] | None = None,
    names: Sequence[str] = (),
) -> pd.DataFrame:
    """Return the `columns` of the fitted groups, or of these, one below another and after their keys."""
    groups = list(record.fitted if groups is None else groups)
    parts = {group: pd.DataFrame(columns(group)) for group in groups}
    filled = {group: part for group, part in parts.items() if len(part)}
    table = (
        pd.concat(filled.values(), ignore_index=True)
        if filled
        else next(iter(parts.values()), pd.DataFrame(columns=list(names)))
    )
    rows = np.repeat(np.array(list(filled), int), [len(part) for part in filled.values()])
    return record.data.keys.table({str(name): values for name, values in table.items()}, rows)


def stats(record: RegressionRecord) -> pd.DataFrame:
    data = record.data
    loglik = np.array([each.solution.loglik for each in record.results])
    size = np.array([each.parameter_count for each in record.results])
    columns: dict[str, Any] = {"n": data.n, "n_dropped": data.dropped}
    if (trimmed := data.batch.trimmed_counts) is not None:
        columns["n_trimmed"] = trimmed
    columns |= {
        "loglik": loglik,
        "aic": 2 * size - 2 * loglik,
        "bic": size * np.log(np.maximum(data.n, 1)) - 2 * loglik,
    }
    columns |= {"status": statuses(record), "note": [note(each) for each in record.results]}
    return data.keys.table(columns)


def statuses(record: RegressionRecord) -> Any:
    return status.words(np.array([each.solution.flags for each in record.results]))


def random(record: RegressionRecord) -> pd.DataFrame:
    names = ["factor", "statistic", "param1", "term1", "param2", "term2", "estimate", "se"]

    def columns(group: int) -> pd.DataFrame:
        result = record.results[group]
        solution = result.solution
        root = solution.root
        values = _sds_and_correlations(root)
        slopes = np.array(
            [(_sds_and_correlations(root + 1e-7 * each) - values) / 1e-7 for each in solution.root_slopes]
        )
        rows = []
        first = 0
        for factor in result.factors:
            own = range(len(factor.effects))
            for i, j in [*zip(own, own, strict=True), *itertools.combinations(own, 2)]:
                if factor.blocks[i] == factor.blocks[j]:
                    slope = slopes[:, first + i, first + j]
                    value = values[first + i, first + j]
                    se = np.sqrt(max(slope @ solution.entry_covariance @ slope, 0))
                    if solution.has_no_variance[first + i] or solution.has_no_variance[first + j]:
                        value, se = (0.0 if i == j else np.nan), np.nan
                    second = (None, None) if i == j else factor.effects[j]
                    rows.append(
                        (
                            factor.name,
                            "sd" if i == j else "corr",
                            *factor.effects[i],
                            *second,
                            value,
                            se if abs(value) < 0.9999 or i == j else np.nan,
                        )
                    )
            first += len(own)
        return pd.DataFrame(rows, columns=names)

    return stacked(record, columns, names=names)


def effects(record: RegressionRecord) -> pd.DataFrame:
    names = ["factor", "level", "param", "term", "estimate", "se"]

    def columns(group: int) -> pd.DataFrame:
        result = record.results[group]
        rows = [
            (factor.name, level, *effect, estimate, se)
            for factor, (estimates, errors) in zip(result.factors, result.effects(), strict=True)
            for level, own, own_errors in zip(factor.levels, estimates, errors, strict=True)
            for effect, estimate, se in zip(factor.effects, own, own_errors, strict=True)
        ]
        return pd.DataFrame(rows, columns=names)

    return stacked(record, columns, names=names)


def note(result: GroupResult) -> str:
    """Return why a group's status is not "ok", with what to do."""
    solution = result.solution
    flags = solution.flags
    if result.fault or not flags & status.FLAGGED:
        return result.fault
    if flags & Flag.TOO_FEW:
        return "There are too few distinct values to fit, so the estimates are NaN."
    if flags & Flag.FAILED:
        return "No start gave a likelihood with a peak, so the estimates are NaN. Check fixed=, or simplify the model."
    if flags & Flag.UNBOUNDED:
        return "The shift ran up to the fastest RT, where the likelihood has no peak. Fix it, or use another family."
    found = []
    if flags & Flag.MAX_ITERATIONS:
        found.append(
            "The search stopped short of a peak, so do not rely on the results."
            + " Leave out the random effects that the data say least about." * bool(result.factors)
        )
    if names := dict.fromkeys(
        name for (name, _), marked in zip(result.coefficients, solution.at_bound, strict=True) if marked
    ):
        found.append(
            f"{joined(list(names))} ran to a limit, for all trials or for some, where a test of it means little."
        )
    effects = [f"({term} | {factor.name}) on {name}" for factor in result.factors for name, term in factor.effects]
    for marked, finding in (
        (solution.has_no_variance, "an SD of 0"),
        (solution.degenerate & ~solution.has_no_variance, "a perfect correlation with other effects"),
    ):
        if marked.any():
            found.append(
                f"The fit is singular: {joined([effects[i] for i in np.flatnonzero(marked)])} came out with {finding}."
            )
    if solution.degenerate.any():
        found.append("That is common, and makes the tests a little cautious. To drop correlations, write || for |.")
    if flags & Flag.SINGULAR_HESSIAN and np.isnan(solution.errors.covariance).all():
        found.append("Other values fit about as well, so there are no standard errors.")
    return " ".join(found) or "The plain fit of these trials is flagged. See the note of fit()."


def concerns(record: RegressionRecord) -> list[str]:
    """Return the lines of the warning about the rows and the statuses."""
    words = statuses(record)
    found = Counter(f"{word}: {note(each)}" for word, each in zip(words, record.results, strict=True) if word != "ok")
    if len(words) == 1:
        return [*record.data.notes, *(f"The status is {text}" for text in found)]
    lines = [f"{found.total():,} of {count(len(words), 'group')} did not get the status 'ok'; see .stats."] * bool(
        found
    )
    return [*record.data.notes, *lines, *(f"  {number:,} {text}" for text, number in found.most_common(6))]


def _sds_and_correlations(root: Any) -> Any:
    """Return the correlation matrix, with the SDs on its diagonal."""
    covariance = root @ root.T
    sds = np.sqrt(np.diagonal(covariance))
    with np.errstate(all="ignore"):
        return np.where(np.eye(len(root), dtype=bool), sds, covariance / np.outer(sds, sds))
