"""The lines of a fit's warning."""

from collections import Counter

import numpy as np

from rtfit.arguments.messages import count
from rtfit.core.data import censoring, ties
from rtfit.core.models.rt_model import RTModel
from rtfit.core.optimisation import status
from rtfit.results import notes
from rtfit.results.record import Record


def status_counts(record: Record) -> dict[str, int]:
    """Return how many groups have each status, with "ok" first and then the commonest."""
    words, counts = np.unique(status.words(record.estimates.flags), return_counts=True)
    return dict(sorted(zip(words, counts.tolist(), strict=True), key=lambda pair: (pair[0] != "ok", -pair[1])))


def concerns(record: Record) -> list[str]:
    """Return the lines of the fit's warning. Each flagged group is counted once, under its main cause."""
    causes, which = notes.causes(record)
    counts: Counter[str] = Counter()
    for cause, number in zip(causes, np.bincount(which[which >= 0]), strict=True):
        outlier = f" The likely cause is a very {cause.outlier} RT." if cause.outlier else ""
        counts[f"{cause.word}: {cause.gist or cause.finding}{outlier} {cause.advice}"] += int(number)
    lines = list(record.data.notes)
    if counts:
        lines.append(f"{counts.total():,} of {count(len(which), 'group')} did not get the status 'ok'; see .stats.")
    return [*lines, *(f"  {number:,} {text}" for text, number in counts.most_common()), *method_doubt(record)]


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
