"""The lines of a fit's warning."""

from collections import Counter

import numpy as np

from rtfit.arguments.messages import count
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
    """Return a line if the inferred timer step looks too fine."""
    spacing = record.model.bunching(record.data.batch)
    if spacing is None:
        return []
    return [f"The RTs bunch about every {spacing:.3g}. If the timer's step is that, give it as resolution=."]
