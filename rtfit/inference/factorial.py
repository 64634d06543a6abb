"""Tables over all the factors of a design: the matched estimates, their means, and their analysis of variance."""

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rtfit.arguments import checks
from rtfit.arguments.messages import count, listing, show, warn
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.frames.groups import Keys
from rtfit.inference import anova, matching
from rtfit.inference.cells import Cells
from rtfit.inference.design import Design, pairing_doubt
from rtfit.inference.matching import Request

#: F is warned of if unequal spreads in unequal samples inflate it by this factor.
_INFLATED = 1.3


def matched(cells: Cells, over: Any, between: Any) -> pd.DataFrame:
    """Return a row for each group, with its estimates at the counts that its participant and sample allow."""
    cells.record.need_trials("matched")
    if not cells.matches:
        raise ValueError("matched needs trials, and this fit was to quantiles.")
    design = _design(cells, over, between)
    present = (design.groups >= 0) & cells.fitted[design.groups]
    values = np.full(cells.values.shape, np.nan)
    values[design.groups[present]] = _values(cells, design, present)[0][present]
    warn(cells.lines)
    return cells.record.data.keys.table(dict(zip(cells.names, values.T, strict=True)))


def averages(cells: Cells, over: Any, between: Any, level: Any) -> pd.DataFrame:
    """Return the mean over participants for each combination of the other group columns."""
    level = checks.level(level)
    design = _design(cells, over, between)
    keys = cells.record.data.keys
    conditions, condition_of = keys.regroup(keys.others(over))
    occurs = np.array(
        [(design.groups[design.sample_of == each] >= 0).any(axis=0) for each in range(len(design.samples))]
    )
    values, was_matched = _values(cells, design, _complete(cells, design, occurs[design.sample_of]))
    mean, se, sizes = np.full((3, len(conditions), len(cells.names)), np.nan)
    for sample, own in enumerate(occurs):
        members = design.sample_of == sample
        rows = condition_of[design.groups[members][:, own].max(axis=0)]
        for column in range(len(cells.names)):
            table = values[members][:, own, column]
            table = table[~np.isnan(table).any(axis=1)]
            sizes[rows, column] = len(table)
            mean[rows, column], se[rows, column] = _mean_and_se(table)
    warn(cells.lines)
    margin = special.stdtrit(sizes - 1, 0.5 + level / 2) * se
    columns = {"mean": mean, "se": se, "ci_low": mean - margin, "ci_high": mean + margin, "n": sizes.astype(int)}
    return conditions.long({"param": cells.names}, columns | {"matched": np.full(mean.shape, was_matched)})


def analysis_of_variance(cells: Cells, over: Any, between: Any) -> pd.DataFrame:
    """Return a row for each quantity and effect."""
    design = _design(cells, over, between)
    between_names, between_levels = _crossed(design.samples)
    within_names, within_levels = _crossed(design.conditions)
    if not between_names + within_names:
        raise ValueError(f"anova needs a group column besides {show(over)} that has two or more levels.")
    complete = _complete(cells, design, np.ones(design.groups.shape, bool))
    sizes = np.bincount(design.sample_of[complete[:, 0]], minlength=len(design.samples))
    if not sizes.all() or sizes.sum() == len(sizes):
        raise ValueError(
            f"Too few participants have estimates in every condition: {count(int(sizes.sum()), 'is', 'are')} left of "
            f"{len(design.people):,}. These were taken to vary within participants: {listing(design.within)}. "
            "Name any that does not in between=."
        )
    values, was_matched = _values(cells, design, complete)
    labels = [
        ":".join([*(str(between_names[i]) for i in across), *(str(within_names[i]) for i in along)])
        for across, along in anova.terms(len(between_names), len(within_names))
    ]
    rows = []
    uneven = []
    for name, table in zip(cells.names, np.moveaxis(values, -1, 0), strict=True):
        known = ~np.isnan(table).any(axis=1)
        found = anova.effects(table[known], design.sample_of[known], between_levels, within_levels)
        rows += [(name, label, *effect, known.sum(), was_matched) for label, effect in zip(labels, found, strict=True)]
        uneven += [name] * _spreads_differ(table[known], design.sample_of[known])
    if uneven:
        cells.lines.append(
            f"The smaller samples of participants vary more in {listing(uneven)}, which makes these p-values too "
            "small. compare_across() allows for that."
        )
    warn(cells.lines)
    return pd.DataFrame(rows, columns=["param", "effect", *anova.Effect._fields, "n", "matched"])


def _design(cells: Cells, over: Any, between: Any) -> Design:
    design = Design.of(cells.record.data.keys, over, between)
    cells.check_factors(design.between + design.within, over)
    cells.leave_out(np.flatnonzero(~cells.fitted), "with no estimates")
    for factor in design.within if between is None else ():
        remedy = f"between={[*design.between, factor]!r}; if not, between={design.between!r}"
        cells.lines += pairing_doubt(cells.record, factor, over, design.pairs(factor), remedy)
    return design


def _crossed(combinations: Keys) -> tuple[list[Hashable], list[int]]:
    """Return the factors that vary, and their numbers of levels. Refuse a design that lacks a combination."""
    factors = {name: combinations.regroup([name]) for name in combinations.names}
    levels = [len(distinct) for distinct, _ in factors.values()]
    if np.prod(levels, dtype=float) > len(combinations):
        present = set(zip(*(codes for _, codes in factors.values()), strict=True))
        absent = next(codes for codes in itertools.product(*map(range, levels)) if codes not in present)
        example = ", ".join(
            distinct.describe(code) for (distinct, _), code in zip(factors.values(), absent, strict=True)
        )
        raise ValueError(
            f"anova needs every combination of the factors' levels, and no group has {example}. Join those factors "
            "into one column, or fit only the levels that are crossed."
        )
    return [name for name, size in zip(factors, levels, strict=True) if size > 1], [size for size in levels if size > 1]


def _complete(cells: Cells, design: Design, needed: Bools) -> Bools:
    """Return (N, C): the `needed` groups of the participants who have estimates in all of them."""
    lacking: Bools = np.count_nonzero(needed & ((design.groups < 0) | ~cells.fitted[design.groups]), axis=1) > 0
    if lacking.any():
        cells.lines.append(
            f"Left out {count(int(lacking.sum()), 'participant')} without estimates in every condition: "
            f"{design.people.name(np.flatnonzero(lacking))}."
        )
    return needed & ~lacking[:, None]


def _values(cells: Cells, design: Design, used: Bools) -> tuple[Floats, bool]:
    """Return (N, C, Q) values, which are NaN except in the (N, C) `used` groups, and whether counts were matched."""
    counts = cells.record.data.n[design.groups]
    sizes = np.where(used, counts, counts.max()).min(axis=1)
    samples = [np.flatnonzero((design.sample_of == each) & used.any(axis=1)) for each in range(len(design.samples))]
    for people, common in zip(samples, matching.common_sizes([sizes[people] for people in samples]), strict=True):
        sizes[people] = common
    request = Request(design.groups[used], sizes[np.nonzero(used)[0]])
    levels = [design.groups[people, place][used[people, place]] for people in samples for place in range(used.shape[1])]
    values = np.full((*used.shape, len(cells.names)), np.nan)
    values[used] = cells.at([request], [levels])[0]
    return values, cells.matches and bool((request.sizes < counts[used]).any())


def _mean_and_se(table: Floats) -> tuple[Floats | float, Floats | float]:
    """Return the means of an (N, C) table. With several conditions, the errors are Cousineau's and Morey's."""
    people, conditions = table.shape
    if people < 2:
        return table[0] if people else np.nan, np.nan
    scores = table
    if conditions > 1:
        scores = (table - table.mean(axis=1, keepdims=True)) * np.sqrt(conditions / (conditions - 1))
    se = scores.std(axis=0, ddof=1) / np.sqrt(people)
    return table.mean(axis=0), np.where(se > 1e-13 * np.abs(table).max(), se, np.nan)


def _spreads_differ(table: Floats, sample_of: Ints) -> bool:
    """Return whether the smaller samples clearly vary more, in their participants' means or around those."""
    from scipy import stats  # Slow to import.

    sizes = np.bincount(sample_of)
    if len(sizes) < 2 or sizes.min() < 3 or np.ptp(sizes) == 0:
        return False
    level = table.mean(axis=1, keepdims=True)
    for scores in (level, table - level):
        parts = [scores[sample_of == sample] for sample in range(len(sizes))]
        variances = np.array([part.var(axis=0, ddof=1).sum() for part in parts])
        if np.average(variances, weights=1 / sizes) > _INFLATED * np.average(variances, weights=sizes - 1):
            distances = [np.linalg.norm(part - np.median(part, axis=0), axis=1) for part in parts]
            if (
                np.ptp(np.concatenate(distances)) > 1e-9 * np.abs(table).max()
                and stats.f_oneway(*distances).pvalue < 0.02
            ):
                return True
    return False
