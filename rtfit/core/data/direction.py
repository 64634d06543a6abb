"""Whether each group's psychometric function rises (1) or falls (-1).

The evidence is a rank test of the responses. It does not depend on the sigmoid or on its rates, so models that are
to be compared get the same directions. The counts are sorted by level within groups.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rtfit.core.data.observations import Counts
from rtfit.core.runtime.arrays import Bools, Floats

#: One-sided significance levels. The strict one holds for forced choice, and limits the Bonferroni correction.
_USUAL_ALPHA = 0.025
_STRICT_ALPHA = 0.0005
#: A study has both directions if at least this share of its clear groups goes each way.
_LEAST_SHARE = 0.2


class Directions(NamedTuple):
    """(G,) each: 1 for a rising curve or -1 for a falling one, and whether that is in doubt."""

    signs: Floats
    #: The groups whose direction rests on weak evidence, because the study has none to lend them.
    uncertain: Bools


def choose(counts: Counts, forced_choice: bool) -> Directions:
    """Give a group with a clear trend its own direction, and any other group that of the study.

    The study rises unless its groups together show that it falls.
    """
    z = trend(counts)
    varied = ~np.isnan(z)
    tests = max(int(varied.sum()), 1)
    alpha = _STRICT_ALPHA if forced_choice else _USUAL_ALPHA
    critical = -special.ndtri(max(alpha / tests, _STRICT_ALPHA))
    clear = np.abs(z) > critical
    own = np.where(z < 0, -1.0, 1.0)

    minority = min(np.count_nonzero(z > critical), np.count_nonzero(z < -critical))
    if minority >= max(_LEAST_SHARE * np.count_nonzero(clear), 1) and not forced_choice:
        return Directions(own, varied & ~clear)

    # Stouffer's sum. The cap keeps one participant who swapped the keys from turning the others round.
    cap = -special.ndtri(_STRICT_ALPHA)
    combined = math.fsum(np.clip(z[varied], -cap, cap)) / math.sqrt(tests)
    common = -1.0 if combined < -critical else 1.0
    return Directions(np.where(clear, own, common), np.zeros(len(z), bool))


def trend(counts: Counts) -> Floats:
    """Return the z of the Mann-Whitney test that "yes" responses come at higher levels than "no" responses.

    It is NaN for a group with one level, or with one kind of response.
    """
    first_rows = counts.new_levels()
    levels = counts.keep(first_rows)
    k, n = (np.bincount(np.cumsum(first_rows) - 1, column) for column in (counts.n_yes, counts.n_at_level))
    trials = levels.total(n)
    yes = levels.total(k)
    below = np.cumsum(n) - n - levels.repeat(np.cumsum(trials) - trials)
    centred_ranks = below + (n - levels.repeat(trials)) / 2
    with np.errstate(all="ignore"):
        variance = yes * (trials - yes) / (trials * (trials - 1)) * levels.total(n * centred_ranks**2)
        return np.where(variance > 0, levels.total(k * centred_ranks) / np.sqrt(variance), np.nan)
