"""Random parts of each group's trials, drawn without replacement."""

from dataclasses import replace

import numpy as np

from rtfit.core.data.batch import offsets_of
from rtfit.core.data.observations import Counts, Trials
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.runtime.compiling import jit


def of_trials(trials: Trials, sizes: Ints, copies: int, rng: np.random.Generator) -> Trials:
    """Return `copies` subsamples of each group in turn, with the (G,) `sizes`.

    No trial is drawn again before all have been, so a mean over the copies has little noise from the drawing.
    """
    rows = np.empty(copies * sizes.sum(), np.int64)
    _deal(trials.offsets, sizes, copies, rng.random(len(rows)), rows)
    return trials.select(rows, offsets_of(sizes.repeat(copies)), np.arange(len(trials)).repeat(copies))


def halves(trials: Trials, sizes: Ints, rng: np.random.Generator) -> Trials:
    """Divide each group at random into two, of which the first has the (G,) `sizes`."""
    rows = np.empty(len(trials.x), np.int64)
    _deal(trials.offsets, trials.sizes, 1, rng.random(len(rows)), rows)
    both = np.column_stack([sizes, trials.sizes - sizes]).ravel()
    return trials.select(rows, offsets_of(both), np.arange(len(trials)).repeat(2))


def of_counts(counts: Counts, sizes: Ints, copies: int, rng: np.random.Generator) -> Counts:
    """Return `copies` subsamples of each group in turn. Each level keeps its share of the trials."""
    groups = np.arange(len(counts)).repeat(copies)
    whole = counts.take(groups)
    n = whole.n_at_level.astype(np.int64)
    k = whole.n_yes.astype(np.int64)
    totals = whole.trial_counts
    # Step evenly through each group's trials, in the order of their levels, from a random start.
    upto = np.cumsum(n) - whole.repeat(np.cumsum(totals) - totals)
    start = whole.repeat(rng.integers(np.maximum(totals, 1)))
    before, after = ((end * whole.repeat(sizes[groups]) + start) // whole.repeat(totals) for end in (upto - n, upto))
    kept = after - before
    drawn = replace(whole, n_yes=rng.hypergeometric(k, n - k, kept).astype(float), n_at_level=kept.astype(float))
    return drawn.keep(kept > 0)


@jit
def _deal(offsets: Ints, sizes: Ints, copies: int, uniform: Floats, rows: Ints) -> None:
    """Deal rows like cards. When the pack runs out, it is shuffled anew, less the cards of the unfinished hand."""
    dealt = 0
    for group in range(len(sizes)):
        pack = np.arange(offsets[group], offsets[group + 1])
        top = 0
        for _ in range(copies):
            end = len(pack)
            for in_hand in range(sizes[group]):
                if top == len(pack):
                    top = 0
                    end = len(pack) - in_hand
                chosen = top + int(uniform[dealt] * (end - top))
                pack[top], pack[chosen] = pack[chosen], pack[top]
                rows[dealt] = pack[top]
                top += 1
                dealt += 1
