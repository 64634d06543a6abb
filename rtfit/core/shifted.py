"""The search coordinates and start values that all shifted families share.

Each has a centre at some *gap* above its shift, and a *width* relative to that gap. As the shift falls, the gap
grows and the width shrinks along a narrow, curved ridge that ends in a two-parameter model (Cheng and Iles, 1990).
The coordinates here are the shift, the centre and the absolute spread: they straighten that ridge and make its
end a finite point.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rtfit.core.arrays import Floats
from rtfit.core.charts import from_shift, to_shift
from rtfit.core.formula import Jet, exp, expm1
from rtfit.core.parameters import Chart, Start
from rtfit.core.summary import Summary


def shifted_chart(
    from_shape: Callable[[Jet, Jet], Sequence[Jet]], to_shape: Callable[[Floats, Floats], Sequence[Floats]]
) -> Chart:
    """Make the chart from the map (gap, width) -> the two parameters after the shift, and from its inverse."""

    def forward(u: Jet, centre: Jet, spread: Jet) -> list[Jet]:
        closeness = -expm1(-u)  # 1 / (1 - shift)
        return [to_shift(u), *from_shape(exp(centre * closeness) / closeness, exp(spread) * closeness)]

    def inverse(shift: Floats, second: Floats, third: Floats) -> list[Floats]:
        gap, width = to_shape(second, third)
        return [from_shift(shift), np.log(gap / (1 - shift)) * (1 - shift), np.log(width * (1 - shift))]

    return Chart(forward, inverse, direct=frozenset({0}))


def shifted_starts(
    data: Summary, gap: Floats, from_moments: Callable[[Floats, Floats], Sequence[Floats]]
) -> list[Start]:
    """Return starts at the family's guess of ``mean - shift``, then far from the data, then close to them.

    `from_moments` gives the two parameters after the shift from the mean and SD of ``x - shift``.
    """
    guess = np.clip(gap - (data.mean - data.anchor), data.reach / data.n, 20 * data.reach)
    starts = []
    for distance in (guess, 10 * data.reach, 0.3 * data.reach / data.n):
        # Move the shift into its bounds first, so that the other parameters are made to suit it.
        shift = np.clip(data.anchor - distance, data.least_shift, data.most_shift)
        shift = np.where(shift < data.anchor, shift, data.anchor - distance)
        mean = data.reach + (data.anchor - shift)
        # An outlier inflates the SD far more than it moves the best fit.
        starts.append(Start([shift, *from_moments(mean, np.minimum(data.sd, 1.5 * data.reach))]))
    return [*starts[:-1], starts[-1]._replace(sharp=True)]
