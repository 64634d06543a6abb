"""What models are fitted to: response times, and counts of responses. G is the number of groups and R of rows."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from rtfit.core.data import bins
from rtfit.core.data.batch import PER_GROUP, PER_ROW, Batch, required
from rtfit.core.runtime.arrays import Bools, Floats, Ints

#: A fastest RT can stand out only if it is below this share of the slowest.
_WIDE = 0.3


@dataclass(frozen=True, kw_only=True)
class Observations(Batch):
    """The data of any model, with what a fit has to know of each group besides. A column that is None is absent."""

    #: (R,) For a regression: each row's place in the user's frame.
    row: Ints | None = field(default=None, metadata=PER_ROW)
    #: (G, L) Labels that tie groups together: a column for each shared parameter, or one for pooling.
    links: Ints | None = field(default=None, metadata=PER_GROUP)
    #: (G,) The bootstrap replicate that a group belongs to. Only groups of one replicate are tied together.
    replicate: Ints | None = field(default=None, metadata=PER_GROUP)
    #: (G, P) For a profile likelihood: the values to hold parameters at, with NaN for the others.
    held: Floats | None = field(default=None, metadata=PER_GROUP)
    #: (G, P) The estimates of a similar fit, as a further start.
    warm_start: Floats | None = field(default=None, metadata=PER_GROUP)

    @property
    def trial_counts(self) -> Ints:
        """(G,) The number of trials, which for quantiles and for counts is more than that of the rows."""
        return self.sizes

    @property
    def simulated_rows(self) -> Ints:
        """(G,) The number of rows that it takes to simulate each group."""
        return self.sizes

    @property
    def constants(self) -> Floats | None:
        """(G, C) The numbers that the model's formulas take after its parameters, if there are any."""
        return None

    @property
    def censored(self) -> bool:
        """Whether any trial is known only to lie beyond a limit."""
        return False

    @property
    def trimmed_counts(self) -> Ints | None:
        """(G,) The number of trimmed trials, if there is a rule of trimming."""
        return None

    @property
    def allows_spacings(self) -> bool:
        """Whether spacings are sure to be defined, as they are where all of a group's trials are seen alike."""
        return True

    @property
    def holds_quantiles(self) -> bool:
        """Whether the rows are quantiles, and not trials."""
        return False

    @property
    def is_remote(self) -> bool:
        """Whether the rows stayed on Dask's workers."""
        return False

    def to_send_back(self) -> Self:
        """Return what a Dask worker sends back with the estimates."""
        return self


@dataclass(frozen=True, kw_only=True)
class Trials(Observations):
    """Response times in x: one row for each trial, or for each quantile."""

    #: (R,) Each trial's limits of truncation, for the ends that come from a column.
    truncate_low: Floats | None = field(default=None, metadata=PER_ROW)
    truncate_high: Floats | None = field(default=None, metadata=PER_ROW)
    #: (R,) The limits of trimming of each trial's unit, and whether the trial is censored because it passed one.
    trim_low: Floats | None = field(default=None, metadata=PER_ROW)
    trim_high: Floats | None = field(default=None, metadata=PER_ROW)
    trimmed: Bools | None = field(default=None, metadata=PER_ROW)
    #: (R,) 1 where the true RT is above x, -1 where it is below, and else 0. It follows the columns above because
    #: `sorted` breaks ties by the last column first, and a trial that is censored at x lies beyond one that is at x.
    censor: Floats | None = field(default=None, metadata=PER_ROW)
    #: (R,) x is the quantile at this probability.
    prob: Floats | None = field(default=None, metadata=PER_ROW)
    #: (G,) The number of trials, where the rows are quantiles or stayed on the workers.
    n_trials: Ints | None = field(default=None, metadata=PER_GROUP)
    #: (G, 2) The ends of the contaminant's uniform distribution.
    contaminant_range: Floats | None = field(default=None, metadata=PER_GROUP)
    #: (G,) The timer's step and one of its ticks, which simulated trials are rounded to.
    resolution: Floats | None = field(default=None, metadata=PER_GROUP)
    timer_origin: Floats | None = field(default=None, metadata=PER_GROUP)
    #: (G, 2) The low and high limits of censoring that the whole experiment shares.
    deadlines: Floats | None = field(default=None, metadata=PER_GROUP)
    #: (G,) With truncation, how many trials were left out for lying outside its limits.
    n_outside: Ints | None = field(default=None, metadata=PER_GROUP)
    #: (G,) Present if the rows stayed on Dask's workers, and then with the (G, 2) result of `extremes`.
    remote: Bools | None = field(default=None, metadata=PER_GROUP)
    remote_extremes: Floats | None = field(default=None, metadata=PER_GROUP)
    #: Then too, where they apply: the results of `trimmed_counts`, `column_ranges` and `ranges_vary`.
    remote_trimmed: Ints | None = field(default=None, metadata=PER_GROUP)
    remote_ranges: Floats | None = field(default=None, metadata=PER_GROUP)
    remote_ranges_vary: Bools | None = field(default=None, metadata=PER_GROUP)

    @property
    def trial_counts(self) -> Ints:
        return self.sizes if self.n_trials is None else self.n_trials

    @property
    def simulated_rows(self) -> Ints:
        return self.trial_counts

    @property
    def constants(self) -> Floats | None:
        return self.contaminant_range

    @property
    def censored(self) -> bool:
        return self.censor is not None or self.remote_trimmed is not None

    @property
    def trimmed_counts(self) -> Ints | None:
        return self.remote_trimmed if self.trimmed is None else self.total(self.trimmed).astype(np.int64)

    @property
    def has_own_ranges(self) -> bool:
        """Whether a limit of truncation comes from a column."""
        return any(each is not None for each in (self.truncate_low, self.truncate_high, self.remote_ranges))

    @property
    def allows_spacings(self) -> bool:
        return not (self.censored or self.has_own_ranges)

    @property
    def holds_quantiles(self) -> bool:
        return self.prob is not None

    @property
    def is_remote(self) -> bool:
        return self.remote is not None

    @property
    def sides(self) -> Floats:
        """(R,) `censor`, which is 0 throughout if no trial is censored."""
        return np.zeros(len(self.x)) if self.censor is None else self.censor

    @property
    def timer_steps(self) -> Floats:
        """(G,) `resolution`, of data that have one."""
        return required(self.resolution)

    def varies(self, *columns: Floats | None) -> Bools:
        """Mark the groups in which any of these (R,) columns, if it is present, has more than one value."""
        found = np.zeros(len(self), bool)
        for values in columns:
            if values is not None:
                found |= self.reduce(np.minimum, values) < self.reduce(np.maximum, values)
        return found

    def ranges_vary(self) -> Bools:
        """Mark the groups whose trials do not all have the same limits of truncation."""
        if self.remote_ranges_vary is not None:
            return self.remote_ranges_vary
        return self.varies(self.truncate_low, self.truncate_high)

    def column_ranges(self) -> Floats:
        """Return (G, 2): the lowest `truncate_low` and the highest `truncate_high`, or infinity for lack of one."""
        if self.remote_ranges is not None:
            return self.remote_ranges
        ranges = np.tile([-np.inf, np.inf], (len(self), 1))
        if self.truncate_low is not None:
            ranges[:, 0] = self.reduce(np.minimum, self.truncate_low, empty=-np.inf)
        if self.truncate_high is not None:
            ranges[:, 1] = self.reduce(np.maximum, self.truncate_high, empty=np.inf)
        return ranges

    def extremes(self) -> Floats:
        """Return (G, 2): the fastest and the slowest RT as multiples of the median. NaN if neither can stand out."""
        if self.remote_extremes is not None:
            return self.remote_extremes
        ends = np.column_stack([self.reduce(np.minimum, self.x), self.reduce(np.maximum, self.x)])
        found = np.full(ends.shape, np.nan)
        rows = np.flatnonzero((ends[:, 0] > 0) & (ends[:, 0] < _WIDE * ends[:, 1]))
        if len(rows):
            found[rows] = ends[rows] / bins.quantiles_at(self.x_only().take(rows), (0.5,))
        return found

    def to_send_back(self) -> Self:
        return type(self)(
            np.empty(0),
            np.zeros(len(self) + 1, np.int64),
            n_trials=self.trial_counts,
            contaminant_range=self.contaminant_range,
            n_outside=self.n_outside,
            remote=np.ones(len(self), bool),
            remote_extremes=self.extremes(),
            remote_trimmed=self.trimmed_counts,
            remote_ranges=self.column_ranges() if self.has_own_ranges else None,
            remote_ranges_vary=self.ranges_vary() if self.has_own_ranges else None,
        )


@dataclass(frozen=True, kw_only=True)
class Counts(Observations):
    """Responses at each stimulus level x, sorted by level within groups."""

    #: (R,) The "yes" responses, and all responses.
    n_yes: Floats = field(metadata=PER_ROW)
    n_at_level: Floats = field(metadata=PER_ROW)
    #: (G,) 1 where the curve rises, and -1 where it falls.
    direction: Floats = field(metadata=PER_GROUP)
    #: (G,) Once they are fitted: the groups whose curve is a step.
    is_step: Bools | None = field(default=None, metadata=PER_GROUP)

    @property
    def trial_counts(self) -> Ints:
        return self.total(self.n_at_level).astype(np.int64)

    @property
    def constants(self) -> Floats:
        return self.direction[:, None]

    def new_levels(self) -> Bools:
        """Return (R,): whether a row is the first of its group at its level."""
        return np.asarray((self.x != np.roll(self.x, 1)) | (self.ranks() == 0))
