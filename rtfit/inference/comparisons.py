"""Differences between the levels of a factor: within each participant, and across participants."""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rtfit.arguments import checks
from rtfit.arguments.messages import count, joined, show, warn
from rtfit.core.optimisation.status import Flag
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.frames.groups import Keys
from rtfit.inference import bootstrap, intervals
from rtfit.results import notes
from rtfit.results.record import Record

MOST_PAIRS, MOST_FREE_PAIRS = 200_000, 5_000
#: Numbers held at once while differences are summarised.
_BLOCK = 2**21
_EXTREME = Flag.EMBEDDED | Flag.MISFIT | Flag.MAX_ITERATIONS | Flag.SEPARATED | Flag.EXTRAPOLATED


@dataclass(frozen=True)
class Comparison:
    #: For each pair: the other group columns, and the two levels.
    context: Keys
    levels: dict[str, Any]
    names: list[str]
    #: A row for each pair, a column for each quantity.
    columns: dict[str, Any]
    #: For each pair of groups, whether either's status is not "ok".
    flagged: Bools

    def table(self) -> pd.DataFrame:
        rows = np.repeat(np.arange(len(self.context)), len(self.names))
        levels = {name: values.take(rows) for name, values in self.levels.items()}
        flat = {name: np.ravel(values) for name, values in self.columns.items()}
        return self.context.table({**levels, "param": np.tile(self.names, len(self.context)), **flat}, rows)


def within(record: Record, factor: Any, params: Any, level: Any, interval: Any, adjust: Any) -> Comparison:
    """Compare groups by their bootstrap replicates."""
    replicates = record.need_replicates("compare")
    keys = record.data.keys
    names = intervals.choose(record, params, derived=True)
    level = checks.level(level)
    kind = intervals.interval_kind(record, interval, kinds=())
    context, levels, first, second = _pairs(keys, factor)
    estimates = record.quantities()
    draws = record.quantities(replicates.values)
    table = np.empty((4, len(first), len(names)))
    step = max(1, _BLOCK // len(replicates.values))
    for (i, name), start in itertools.product(enumerate(names), range(0, len(first), step)):
        a, b = first[start : start + step], second[start : start + step]
        with np.errstate(invalid="ignore"):
            difference = estimates[name][b] - estimates[name][a]
            differences = draws[name][:, b] - draws[name][:, a]
        low, high = bootstrap.interval_of(differences, difference, level, kind)
        p = np.where(np.isnan(low), np.nan, bootstrap.p_value(differences, difference, kind))
        table[:, start : start + step, i] = difference, low, high, p
    flagged = record.estimates.flagged[first] | record.estimates.flagged[second]
    lacking = np.any([record.unidentified(name) for name in names], axis=0)
    if pairs := int(np.count_nonzero(lacking[first] | lacking[second])):
        warn([f"In {count(pairs, 'pair')} a fit is 'unidentified', so a difference may be of any size; see .stats."])
    return Comparison(context, levels, names, _columns(table, adjust), flagged)


def across(
    record: Record, factor: Any, over: Any, params: Any, level: Any, n: Any, seed: Any, adjust: Any
) -> Comparison:
    """Compare the levels' means over participants, by a bootstrap-t that resamples the participants."""
    keys = record.data.keys
    keys.check_factor(factor, [over])
    names = intervals.choose(record, params, derived=True)
    level = checks.level(level)
    n = checks.whole("n (the number of resamples)", n, 2)
    rng = np.random.default_rng(checks.seed(seed))
    if record.model.options.pool is not None:
        # Shrunken estimates are neither independent nor as varied as the participants. Separate fits are both.
        alone = replace(record.model, options=replace(record.model.options, pool=None))
        record = replace(record, model=alone, estimates=alone.fit_all(record.data.batch, record.runner))
    quantities = record.quantities()
    values = np.column_stack([quantities[name] for name in names])
    usable = ~np.isnan(record.estimates.params.sum(axis=1))
    bounded = ~np.column_stack([record.unidentified(name) for name in names])

    lines = _common_parameters(record, factor, over) + notes.wild_outliers(record)
    if not bounded.all():
        lines.append(_about_unidentified(record, names, bounded))
    # A parameter at its limit of 0 leaves no standard errors, but it is no extreme value.
    flat = record.estimates.marked(Flag.SINGULAR_HESSIAN) & ~record.estimates.parameter_flags.any(axis=1)
    if odd := int(np.count_nonzero(usable & bounded.any(axis=1) & (flat | record.estimates.marked(_EXTREME)))):
        lines.append(f"The means include {count(odd, 'group')} whose flagged estimates may be extreme; see .stats.")
    cells, cell_of = keys.regroup(keys.others(over))
    _, person = keys.regroup([over])
    context, levels, first, second = _pairs(cells, factor)
    table = np.full((4, len(first), len(names)), np.nan)
    sizes = np.zeros((2, len(first), len(names)), int)
    designs = []
    left_out = 0
    # Quantities that the same groups can speak to are resampled together.
    masks, mask_of = np.unique(bounded & usable[:, None], axis=1, return_inverse=True)
    for pair, cell_pair in enumerate(zip(first, second, strict=True)):
        both: list[Ints] = [np.flatnonzero(cell_of == cell) for cell in cell_pair]
        paired = bool(np.isin(person[both[0]], person[both[1]]).any())
        designs.append("paired" if paired else "unpaired")
        left_out += len(np.concatenate(both)) - len(np.concatenate(_members(both, usable, person, paired)))
        for index, mask in enumerate(masks.T):
            a, b = _members(both, mask, person, paired)
            columns = mask_of.ravel() == index
            sizes[:, pair, columns] = [[len(a)], [len(b)]]
            if min(len(a), len(b)) >= 2:
                earlier, later = values[a][:, columns], values[b][:, columns]
                samples: list[Floats] = [later - earlier] if paired else [later, -earlier]
                table[:, pair, columns] = _bootstrap_t(samples, n, level, rng)

    if left_out:
        lines.append(f"Left out {count(left_out, 'group')} that had no estimates, or no partner in a paired design.")
    if few := int((sizes.min(axis=(0, 2)) < 8).sum()):
        lines.append(f"{count(few, 'comparison')} had fewer than 8 participants a level, too few to trust resampling.")
    if np.isnan(values[usable[:, None] & bounded]).any():
        lines.append("Some quantities are NaN for some participants, so their comparisons are NaN too.")
    warn(lines)
    extra = {"n1": sizes[0], "n2": sizes[1], "design": np.repeat(np.array(designs, object), len(names))}
    return Comparison(context, levels, names, _columns(table, adjust) | extra, np.zeros(len(first), bool))


def _members(both: list[Ints], usable: Bools, person: Ints, paired: bool) -> tuple[Ints, Ints]:
    """Return the usable groups at each of two levels; in a paired design, those of the same participants."""
    a, b = (groups[usable[groups]] for groups in both)
    if not paired:
        return a, b
    _, in_a, in_b = np.intersect1d(person[a], person[b], return_indices=True)
    return a[in_a], b[in_b]


def _about_unidentified(record: Record, names: list[str], bounded: Bools) -> str:
    groups = np.flatnonzero(~bounded.all(axis=1))
    lacking = joined([name for name, column in zip(names, bounded.T, strict=True) if not column.all()])
    return (
        f"In {count(len(groups), 'group')} (first: {record.data.keys.describe(groups[0])}) a separate fit is "
        f"'unidentified', so it is left out of the means of {lacking}; see n1 and n2. That leaves out the most "
        "extreme groups, and can bias a comparison."
    )


def _common_parameters(record: Record, factor: Hashable, over: Hashable) -> list[str]:
    """Return a line about the parameters that all participants share."""
    common = {name: columns for name, columns in record.model.options.shared.items() if over not in columns}
    if any(factor in columns for columns in common.values()):
        raise ValueError(
            f"A parameter is shared across {show(over)} but varies with {show(factor)}, so all participants have its "
            "error in common, and resampling them would miss that. Use bootstrap().compare(), or lr_test()."
        )
    return [f"All participants share {', '.join(common)}, which these p-values take as known."] if common else []


def _bootstrap_t(samples: list[Floats], n: int, level: float, rng: np.random.Generator) -> list[Floats]:
    """Return the sum of the samples' means, with its symmetric bootstrap-t interval and p."""

    def studentise(parts: list[Floats]) -> tuple[Floats, Floats]:
        variance = sum(part.var(axis=-2, ddof=1) / part.shape[-2] for part in parts)
        return np.asarray(sum(part.mean(axis=-2) for part in parts)), np.sqrt(variance)

    estimate, se = studentise(samples)
    step = max(1, _BLOCK // sum(sample.size for sample in samples))
    blocks = []
    with np.errstate(all="ignore"):
        for start in range(0, n, step):
            drawn = [sample[rng.integers(len(sample), size=(min(step, n - start), len(sample)))] for sample in samples]
            means, errors = studentise(drawn)
            blocks.append(np.abs(means - estimate) / errors)
        ratios = np.nan_to_num(np.concatenate(blocks), nan=0.0, posinf=np.inf)
        se = np.where(se > 1e-13 * np.abs(samples[0]).max(axis=0), se, np.nan)
        margin = se * np.quantile(ratios, level, axis=0, method="higher")
        return [estimate, estimate - margin, estimate + margin, bootstrap.exceedance(ratios, np.abs(estimate) / se)]


def _pairs(keys: Keys, factor: Hashable | None) -> tuple[Keys, dict[str, Any], Ints, Ints]:
    """Return the pairs of groups that differ in `factor` alone, or all pairs, with their labels."""
    others = [] if factor is None else keys.others(*keys.check([factor]))
    _, members = keys.regroup(others)
    sizes = np.bincount(members)
    total = int((sizes * (sizes - 1) // 2).sum())
    most = MOST_FREE_PAIRS if factor is None else MOST_PAIRS
    if total > most:
        remedy = "Name a factor, as in compare('cond')" if factor is None else "Compare part of the data at a time"
        raise ValueError(f"That would compare {total:,} pairs, and the limit is {most:,}. {remedy}.")
    if total == 0 and factor is None:
        raise ValueError("There is only one group, so there is nothing to compare.")
    if total == 0:
        raise ValueError(
            f"No two groups differ in {show(factor)} alone. If it varies between participants, use "
            f"compare_across({show(factor)}, over=...) with the participants' column."
        )
    strata = np.split(np.argsort(members, kind="stable"), np.cumsum(sizes)[:-1])
    first, second = np.array([pair for rows in strata for pair in itertools.combinations(rows, 2)]).T
    if factor is not None or len(keys.names) == 1:
        labels = keys.frame[keys.names[0] if factor is None else factor].array
    else:
        labels = pd.Series([keys.describe(row) for row in range(len(keys))]).array
    context = Keys(keys.frame[others]).take(first)
    return context, {"level1": labels.take(first), "level2": labels.take(second)}, first, second


def _columns(table: Floats, adjust: Any) -> dict[str, Any]:
    columns = dict(zip(("difference", "ci_low", "ci_high", "p"), table, strict=True))
    if adjust is not None:
        method = checks.choice("adjustment", adjust, ("holm", "fdr"), {"bh": "fdr", "fdr_bh": "fdr"})
        columns["p_adjusted"] = np.apply_along_axis(_adjusted, 0, columns["p"], method)
    return columns


def _adjusted(p: Floats, method: str) -> Floats:
    """Adjust one family of p-values by Holm's rule or by Benjamini and Hochberg's."""
    from scipy import stats  # Slow to import.

    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    if method == "holm":
        adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    else:
        adjusted[order] = stats.false_discovery_control(p[order])
    return adjusted
