"""Where a test across participants is known to miss its level, and the lines of the warning that says so."""

import numpy as np
from scipy import special

from rtfit.arguments.messages import joined
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.core.specification.parameters import Kind
from rtfit.inference.cells import Cells

#: At this many trials, an effect on the shape can add up to this share of its t to that of another parameter.
_TRIALS, _SPILL = 30, 0.15
#: One value dominates if it makes up this share of the variance of at least this many.
_DOMINANT, _FEWEST = 0.7, 15
#: F is warned of if unequal spreads in unequal samples inflate it by this factor.
_INFLATED = 1.3


def spillover(cells: Cells, t: Floats, df: Floats) -> list[str]:
    """Return a line about significant effects that a larger one on the shape could account for.

    An estimate's bias depends on the distribution's shape, so matching the counts leaves this. `t` and `df` have a
    row for each effect and a column for each of the cells' quantities.
    """
    record = cells.record
    family = record.model.family
    if len(record.free_names) < 3 or "skew" not in record.model.derived(record.arguments) or not cells.fitted.any():
        return []
    sources = np.isin(cells.names, ["skew", *(p.name for p in family.parameters if p.kind is Kind.POSITIVE)])
    size = np.nan_to_num(np.abs(t))
    strongest = np.where(sources, size, 0).max(axis=1, keepdims=True)
    spill = _SPILL * np.sqrt(_TRIALS * np.mean(1 / record.data.n[cells.fitted])) * strongest
    critical = special.stdtrit(df, 0.975)
    doubtful = (size > critical) & (size - spill < critical) & (strongest > 1.5 * size)
    doubtful &= np.isin(cells.names, record.free_names)
    names = _named(cells, np.count_nonzero(doubtful, axis=0) > 0)
    if not names:
        return []
    least = 2 * special.stdtr(df[doubtful], -size[doubtful]).min()
    return [
        f"An effect on {names} is only just significant (p of about {least:.1g} or more), beside a far larger one on "
        "another parameter. With these numbers of trials, a change in shape can bias the other estimates by that much."
    ]


def dominated(scores: Floats) -> Bools:
    """Mark the columns of (N, Q) scores in which one participant makes up most of the variance."""
    squares = (scores - scores.mean(axis=0)) ** 2
    varies = squares.max(axis=0) > (1e-12 * np.abs(scores).max(axis=0)) ** 2
    return (squares.max(axis=0) > _DOMINANT * squares.sum(axis=0)) & varies & (len(scores) >= _FEWEST)


def about_dominated(cells: Cells, marked: Bools) -> list[str]:
    """Return a line about the marked quantities."""
    names = _named(cells, marked)
    return [
        f"One participant's extreme estimate makes up most of the variance of {names}, so a test of that has little "
        "power. Look at the participants' estimates, and prefer the quantities that vary less."
    ] * bool(names)


def about_steady(cells: Cells, marked: Bools) -> list[str]:
    """Return a line about the quantities that vary less than `matching.least_variances` says that they must."""
    names = _named(cells, marked)
    return [
        f"The means over subsamples take in rare huge estimates of {names}, which the small cells happen to lack. "
        "A test on this frame may find that difference; compare_across() and anova() allow for it."
    ] * bool(names)


def about_spreads(cells: Cells, marked: Bools) -> list[str]:
    """Return a line about the quantities for which `spreads_differ`."""
    names = _named(cells, marked)
    return [
        f"The smaller samples of participants vary more in {names}, which makes these p-values too small. "
        "compare_across() allows for that."
    ] * bool(names)


def spreads_differ(table: Floats, sample_of: Ints) -> bool:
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


def _named(cells: Cells, marked: Bools) -> str:
    return joined([name for name, mark in zip(cells.names, marked, strict=True) if mark])
