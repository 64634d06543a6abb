"""Tables over all the factors of a design: the matched estimates, their means, and their analysis of variance."""

import itertools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from rtfit.arguments import checks
from rtfit.arguments.messages import count, listing, show, warn
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.frames.groups import Keys
from rtfit.inference import anova, cautions, matching
from rtfit.inference.cells import Cells
from rtfit.inference.design import Design, pairing_doubt
from rtfit.inference.matching import Request

_FEW_PARTICIPANTS = 8


def matched(cells: Cells, over: Any, between: Any) -> pd.DataFrame:
    """Return a row for each group, with its estimates at the counts that its participant and sample allow."""
    cells.record.need_trials("matched")
    if not cells.matches:
        raise ValueError("matched needs trials, and this fit was to quantiles.")
    design = _design(cells, over, between)
    cells.leave_out(np.flatnonzero(~cells.fitted), "with no estimates, as rows of NaN that dropna() removes")
    if len(design.people) > len(design.people.regroup([over])[0]):
        cells.lines.append(f"Different people have the same {show(over)}. Give each an id of their own in your model.")
    present = (design.groups >= 0) & cells.fitted[design.groups]
    values = np.full(cells.values.shape, np.nan)
    table, least, _ = _values(cells, design, present)
    values[design.groups[present]] = table[present]
    steady = np.zeros(len(cells.names), bool)
    for sample, own in enumerate(least):
        members = table[design.sample_of == sample]
        if len(members) >= _FEW_PARTICIPANTS:
            variances = pd.DataFrame(members.reshape(len(members), -1)).var().to_numpy().reshape(own.shape)
            steady |= (variances < own).any(axis=0)
    cells.lines += cautions.about_steady(cells, steady)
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
    values, _, was_matched = _values(cells, design, _complete(cells, design, occurs[design.sample_of]))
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
    for name in cells.unlabelled(cells.record.data.keys.names):
        raise ValueError(f"Some trials have a missing {show(name)}. Drop or label them, and fit again.")
    between_names, between_levels = _crossed(design.samples)
    within_names, within_levels = _crossed(design.conditions)
    if not between_names + within_names:
        raise ValueError(f"anova needs a group column besides {show(over)} that has two or more levels.")
    complete = _complete(cells, design, np.ones(design.groups.shape, bool))
    sizes = np.bincount(design.sample_of[complete[:, 0]], minlength=len(design.samples))
    if not sizes.all() or sizes.sum() == len(sizes):
        raise ValueError(_too_few(design, complete[:, 0], sizes))
    values, least, was_matched = _values(cells, design, complete)
    labels = [
        ":".join([*(str(between_names[i]) for i in across), *(str(within_names[i]) for i in along)])
        for across, along in anova.terms(len(between_names), len(within_names))
    ]
    rows = []
    tests = []
    uneven, dominated = np.zeros((2, len(cells.names)), bool)
    for column, name in enumerate(cells.names):
        known = ~np.isnan(values[:, :, column]).any(axis=1)
        table = values[known, :, column]
        sample_of = design.sample_of[known]
        found = anova.effects(table, sample_of, between_levels, within_levels, least[:, :, column])
        rows += [(name, label, *effect, len(table), was_matched) for label, effect in zip(labels, found, strict=True)]
        tests.append([(effect.p, effect.df2) for effect in found])
        uneven[column] = cautions.spreads_differ(table, sample_of)
        dominated[column] = len(table) > 0 and cautions.dominated(table).any()
    p, df = np.transpose(tests)
    cells.lines += cautions.spillover(cells, special.stdtrit(df, np.maximum(p / 2, 1e-100)), df)
    cells.lines += cautions.about_spreads(cells, uneven) + cautions.about_dominated(cells, dominated)
    warn(cells.lines)
    return pd.DataFrame(rows, columns=["param", "effect", *anova.Effect._fields, "n", "matched"])


def _too_few(design: Design, complete: Bools, sizes: Ints) -> str:
    if complete.all():
        return f"Too few participants: anova needs more than the {count(len(sizes), 'sample')} that they are in."
    where = f" with {design.samples.describe(int(sizes.argmin()))}" if design.between else ""
    return (
        f"Too few participants{where} have estimates in every condition: {sizes.min()}. Among those who lack one are "
        f"{design.people.name(np.flatnonzero(~complete), most=3)}. The conditions are those of "
        f"{listing(design.within)}, because some id has several of their levels. If one of these varies between "
        "participants, check the ids, or name it in between=."
    )


def _design(cells: Cells, over: Any, between: Any) -> Design:
    design = Design.of(cells.record.data.keys, over, between)
    cells.check_factors(design.between + design.within, over)
    cells.check_ids(over, design.between)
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
    cells.leave_out(np.flatnonzero(~cells.fitted), "with no estimates")
    if lacking.any():
        cells.lines.append(
            f"Left out {count(int(lacking.sum()), 'participant')} without estimates in every condition: "
            f"{design.people.name(np.flatnonzero(lacking))}."
        )
    return needed & ~lacking[:, None]


class _Table(NamedTuple):
    #: (N, C, Q) NaN where a group is not used.
    values: Floats
    #: (samples, C, Q) See `matching.least_variances`.
    least_variances: Floats
    was_matched: bool


def _values(cells: Cells, design: Design, used: Bools) -> _Table:
    """Return the values of the (N, C) `used` groups, at matched counts."""
    counts = cells.record.data.n[design.groups]
    sizes = np.where(used, counts, counts.max()).min(axis=1)
    samples = [np.flatnonzero((design.sample_of == each) & used.any(axis=1)) for each in range(len(design.samples))]
    for people, common in zip(samples, matching.common_sizes([sizes[people] for people in samples]), strict=True):
        sizes[people] = common
    request = Request(design.groups[used], sizes[np.nonzero(used)[0]])
    levels = [design.groups[people, place][used[people, place]] for people in samples for place in range(used.shape[1])]
    values, variances = np.full((2, *used.shape, len(cells.names)), np.nan)
    values[used], variances[used] = cells.at([request], [levels])[0]
    least = matching.least_variances([each for people in samples for each in variances[people].swapaxes(0, 1)])
    was_matched = cells.matches and bool((request.sizes < counts[used]).any())
    return _Table(values, least.reshape(len(samples), *values.shape[1:]), was_matched)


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
