"""The lines of a fit's warning."""

import numpy as np

from rtfit.core import censoring, pooling, status, ties
from rtfit.core.rt_model import RTModel
from rtfit.frames.messages import count
from rtfit.results.record import Record

_ADVICE = {
    "at_bound": "a parameter ended on a bound and has no standard error; try fixed= or bounds=, or another family",
    "singular_hessian": "there are no standard errors; try more trials, fewer free parameters, or bootstrap intervals",
    "max_iterations": "the search stopped short; raise max_iterations, or give start=",
    "unbounded": "the likelihood has no peak, so these are MPS estimates; method='mps' treats all groups alike",
    "embedded": "too little skew for this family, so its parameters mean little; use the moments, or 'exgauss'",
    "separated": "the responses set no limit to the slope; add levels near the threshold, or fix the slope",
    "extrapolated": "a threshold lies outside the levels that were tested; test levels on both sides of it",
    "too_few": "too few distinct values to fit, so the estimates are NaN; merge groups, or fix parameters",
    "failed": "the likelihood could not be evaluated, so the estimates are NaN; check fixed= and bounds=",
}


def status_counts(record: Record) -> dict[str, int]:
    estimates = record.estimates
    marks = {"ok": ~estimates.flagged} | {word: estimates.marked(flag) for word, flag in status.WORDS.items()}
    return {word: int(np.count_nonzero(groups)) for word, groups in marks.items() if groups.any()}


def concerns(record: Record) -> list[str]:
    """Return the lines of the fit's warning."""
    counts, total = status_counts(record), len(record.data.keys)
    flagged = total - counts.pop("ok", 0)
    lines = list(record.data.notes)
    if flagged:
        lines.append(f"{flagged:,} of {count(total, 'group')} did not get the status 'ok'; see .stats.")
    lines += [f"  {number:,} {word}: {_ADVICE[word]}." for word, number in counts.items()]
    model = record.model
    if "too_few" in counts and model.options.pool is not None:
        least = pooling.least_members(model.family, model.options)
        lines.append(
            f"  With pool=, all of a cell is too_few unless {least} levels of {model.options.pool} have data in it."
        )
    return lines + method_doubt(record)


def method_doubt(record: Record) -> list[str]:
    """Return `timer_doubt`, if the method used the timer's step."""
    return [] if record.model.options.method == "cml" else timer_doubt(record)


def timer_doubt(record: Record) -> list[str]:
    """Return a line if the inferred timer step looks too fine. A few groups are enough to tell."""
    batch = record.data.batch
    if not isinstance(record.model, RTModel) or record.model.options.resolution is not None or batch.holds_quantiles:
        return []
    groups = int(np.searchsorted(batch.offsets[:8], 5000).clip(1, len(batch)))
    sample = record.model.template(batch.part(slice(0, groups)))
    spacing = ties.clustering(censoring.exact(sample), sample.per_group["resolution"])
    if spacing is None:
        return []
    return [f"The RTs bunch about every {spacing:.3g}. If the timer's step is that, give it as resolution=."]
