"""Whether a comparison of a factor's levels may be distorted by trials that the fit never saw."""

from collections.abc import Hashable

import numpy as np
from scipy import special

from rtfit.arguments.messages import show
from rtfit.core.data import bins, truncation
from rtfit.core.data.observations import Trials
from rtfit.core.runtime.arrays import Bools, Ints
from rtfit.frames.groups import Keys
from rtfit.frames.trials import OUTSIDE
from rtfit.inference import ceilings
from rtfit.inference.ceilings import SortedCells
from rtfit.results.record import Record

#: Two shares of left-out trials differ clearly if they are this far apart, and this unlikely by chance: among the
#: trials, and also among the participants if there are enough of them.
_CLEAR_GAP, _TRIALS_P, _PARTICIPANTS_P = 0.02, 0.001, 0.005
_ENOUGH = 5
#: An upper limit of truncation is out of the RTs' reach this many times as far past the median as the upper quartile.
_OUT_OF_REACH = 10
_HARM = "Dropping slow trials shortens the slower level's tail, and can reverse an effect on it."


def doubts(record: Record, factor: Hashable, over: Hashable | None) -> list[str]:
    """Return the lines of a warning, or none. `factor` and `over` are group columns, and `over` the participants'.

    The shares of left-out trials are compared in any fit. A ceiling is sought only where the RTs are at hand.
    """
    keys = record.data.keys
    if len(keys.regroup([factor])[0]) < 2:
        return []
    units = keys.others(factor) if over is None else [over]
    participants = keys.regroup(units)[1]
    trials = record.data.batch
    if not isinstance(trials, Trials):
        found = _unequal_shares(keys, factor, participants, record.data.dropped, record.data.n)
        advice = "If that depends on what the response would have been, the curves are biased. Check why they are."
        return [f"The share of trials that were left out differs: {found}. {advice}"] if found else []
    if trials.holds_quantiles:
        return []

    example = f"trim={{'by': {show(units[0] if len(units) == 1 else units)}, 'missing': 'slow'}}"
    remedy = f"{example}, where 'by' names the columns within which the limits were set"
    exposed = _not_truncated_above(record, trials)
    found = _unequal_shares(keys, factor, participants, _unexplained(record, trials) * exposed, record.data.n * exposed)
    if found:
        return [
            f"The share of RTs that are missing or were left out differs: {found}. {_HARM}",
            f"If they were trimmed as too slow, fit with {remedy}. If they timed out, use censored=.",
        ]
    if trials.is_remote or _slow_trials_are_censored(record, trials):
        return []
    groups = np.flatnonzero(exposed & (trials.sizes >= ceilings.LEAST_TRIALS))
    if len(groups) == 0:
        return []
    ordered = trials.x_only().take(groups).sorted()
    cells = SortedCells(ordered.x, ordered.offsets)
    slowest = ceilings.cut_off(cells, participants[groups])
    if slowest is not None and slowest < 0.98 * record.model.options.limits[1]:
        return [
            f"The RTs end abruptly at {slowest:g}, as if slower ones had been removed before the fit. {_HARM}",
            "Give the cut-off or deadline as the upper limit in truncate=, or keep those trials and use censored=.",
        ]
    slower, faster = _pairs(cells, keys.regroup(keys.others(factor))[1][groups])
    if len(slower) >= _ENOUGH and ceilings.is_shared(cells.take(slower), cells.take(faster)):
        return [
            f"Each participant's RTs end at much the same ceiling in the levels of {show(factor)}, as if slower ones "
            f"had been removed before the fit. {_HARM}",
            "Fit the untrimmed RTs, and give the rule as trim=. Or keep the removed trials as rows with a missing RT "
            f"(a filter on accuracy may drop them), and fit with {remedy}.",
        ]
    return []


def _unexplained(record: Record, trials: Trials) -> Ints:
    """Return the number of each group's left-out trials that the likelihood takes no account of."""
    trim = record.model.options.trim
    # An older pickle does not say which groups the trials outside the limits of truncation were in.
    cannot_tell = trials.n_outside is None and record.data.causes.get(OUTSIDE)
    if cannot_tell or (trim is not None and trim.rule == "missing"):
        return np.zeros(len(trials), np.int64)
    return record.data.dropped - (0 if trials.n_outside is None else trials.n_outside)


def _not_truncated_above(record: Record, trials: Trials) -> Bools:
    """Mark the groups in which no limit of truncation could account for the lack of slow trials."""
    options = record.model.options
    if not options.is_truncated_above:
        return np.ones(len(trials), bool)
    if trials.is_remote:
        return np.zeros(len(trials), bool)
    median, quartile = bins.quantiles_at(trials.x_only(), (0.5, 0.75)).T
    limits = np.broadcast_to(truncation.of_rows(trials, options.limits)[1], trials.x.shape)
    return trials.reduce(np.minimum, limits) > median + _OUT_OF_REACH * (quartile - median)


def _slow_trials_are_censored(record: Record, trials: Trials) -> bool:
    """Return whether the fit has a ceiling of its own making, or one that it allows for."""
    trim = record.model.options.trim
    return (trim is not None and trim.rule != "missing") or (trials.censored and bool((trials.sides > 0).any()))


def _unequal_shares(keys: Keys, factor: Hashable, participants: Ints, lost: Ints, kept: Ints) -> str | None:
    """Describe the levels with the highest and the lowest share of `lost` trials, if those differ clearly."""
    if not lost.any():
        return None
    levels, level_of = keys.regroup([factor])
    totals = np.bincount(level_of, lost + kept)
    with np.errstate(invalid="ignore"):
        shares = np.bincount(level_of, lost) / totals
    high, low = int(np.nanargmax(shares)), int(np.nanargmin(shares))
    gap = shares[high] - shares[low]
    if gap < _CLEAR_GAP:
        return None
    comparisons = len(levels) * (len(levels) - 1)  # Either of each pair could have been the higher.
    both = np.average(shares[[high, low]], weights=totals[[high, low]])
    by_trials = np.sqrt(both * (1 - both) * (1 / totals[high] + 1 / totals[low]))
    if special.ndtr(-gap / by_trials) * comparisons > _TRIALS_P:
        return None
    # Each participant's pull on the gap gives its standard error, whether they have one of the levels or both.
    signs = (level_of == high) / totals[high] - (level_of == low) / totals[low]
    pulls = np.bincount(participants, signs * (lost - np.nan_to_num(shares)[level_of] * (lost + kept)))
    number = min(len(np.unique(participants[level_of == level])) for level in (high, low))
    if number >= _ENOUGH and pulls.any():
        by_participants = np.sqrt(pulls @ pulls * number / (number - 1))
        if special.stdtr(number - 1, -gap / by_participants) * comparisons > _PARTICIPANTS_P:
            return None
    return f"{shares[high]:.1%} with {levels.describe(high)}, against {shares[low]:.1%} with {levels.describe(low)}"


def _pairs(cells: SortedCells, strata: Ints) -> tuple[Ints, Ints]:
    """Return the cells with the highest and the lowest median, in each of the `strata` that has more than one."""
    order = np.lexsort((cells.at(cells.rank(0.5)), strata))
    _, firsts, sizes = np.unique(strata[order], return_index=True, return_counts=True)
    return order[(firsts + sizes - 1)[sizes > 1]], order[firsts[sizes > 1]]
