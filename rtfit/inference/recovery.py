"""How well fits recover known parameters from simulated samples."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special

from rtfit.arguments.messages import joined
from rtfit.core.data.observations import Trials
from rtfit.core.models import posteriors
from rtfit.core.models.rt_model import RTModel
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.status import Flag, ParameterFlag
from rtfit.core.runtime.arrays import Floats
from rtfit.core.runtime.runner import Runner, even_pieces
from rtfit.core.specification.family import RTFamily
from rtfit.frames.groups import Keys

_SUMS = ("fitted", "error", "square", "with_se", "covered", "flagged", "unidentified")


def draw(family: RTFamily, params: Floats, rng: np.random.Generator, resolution: float | None) -> Floats:
    """Draw a trial for each row of `params`, and read it off a timer with the given step."""
    x = family.sample(rng, *params.T)
    return x if resolution is None else np.rint(x / resolution) * resolution


@dataclass(frozen=True)
class Study:
    family: RTFamily
    keys: Keys
    truth: Floats
    sizes: list[int]
    models: Mapping[str, RTModel]
    samples: int
    resolution: float | None
    level: float
    seed: int
    #: The methods that are posteriors, each with its number of draws.
    draws: Mapping[str, int] = field(default_factory=dict)

    def run(self, runner: Runner) -> tuple[pd.DataFrame, list[str]]:
        """Simulate and fit piece by piece, keeping only sums. Every method sees the same samples.

        Return the table, and the lines of a warning.
        """
        parts = [
            slice(cell * self.samples + part.start, cell * self.samples + part.stop)
            for cell, n in enumerate(self.sizes * len(self.truth))
            for part in even_pieces(self.samples, n, self.family.cost)
        ]
        totals = np.zeros((len(self.truth) * len(self.sizes), len(self.models), self.truth.shape[1], len(_SUMS)))
        nonpositive = np.zeros(len(self.truth))
        for part, (sums, below) in zip(parts, runner.map(self._piece, parts, "Recovery"), strict=True):
            totals[part.start // self.samples] += sums
            nonpositive[part.start // self.samples // len(self.sizes)] += below
        share = nonpositive.max() / (self.samples * sum(self.sizes))
        line = f"Up to {share:.1%} of the simulated RTs are 0 or less. They count, as with keep_nonpositive=True."
        lines = [line] if share > 0.001 else []
        worst = totals[..., _SUMS.index("unidentified")].max(axis=(0, 1)) / self.samples
        if names := [name for name, own in zip(self.family.names, worst, strict=True) if own > 0]:
            lines.append(
                f"In up to {worst.max():.1%} of the samples the data do not bound {joined(names)}. Those estimates "
                "count too, and can make bias, sd and rmse huge."
            )
        return self._table(totals), lines

    def _table(self, totals: Floats) -> pd.DataFrame:
        fitted, error, square, with_se, covered, flagged, _ = np.moveaxis(totals, -1, 0)
        grid = zip(*itertools.product(self.sizes, self.models, self.family.names), strict=True)
        with np.errstate(invalid="ignore", divide="ignore"):
            columns = {
                "true": np.tile(self.truth, len(self.sizes) * len(self.models)),
                "bias": error / fitted,
                "sd": np.sqrt(np.maximum(square - error**2 / fitted, 0) / (fitted - 1)),
                "rmse": np.sqrt(square / fitted),
                "coverage": covered / with_se,
                "no_se": 1 - with_se / self.samples,
                "flagged": flagged / self.samples,
                "n_failed": (self.samples - fitted).astype(np.int64),
            }
        return self.keys.long(dict(zip(("n", "method", "param"), grid, strict=True)), columns)

    def _piece(self, part: slice) -> tuple[Floats, int]:
        row, place = divmod(part.start // self.samples, len(self.sizes))
        truth = self.truth[row]
        n = self.sizes[place]
        count = part.stop - part.start
        rng = np.random.default_rng([self.seed, part.start])
        x = draw(self.family, np.broadcast_to(truth, (count * n, len(truth))), rng, self.resolution)
        batch = Trials(x, np.arange(count + 1) * n)
        if self.resolution is not None:
            batch = replace(batch, resolution=np.full(count, self.resolution))
        sums = [self._sums(*self._estimate(label, batch, part.start), truth) for label in self.models]
        return np.array(sums), int(np.count_nonzero(x <= 0))

    def _estimate(self, label: str, batch: Trials, stream: int) -> tuple[Estimates, Floats]:
        """Return a method's estimates, and the (2, G, P) ends of their intervals."""
        model = self.models[label]
        maximum = model.fit(batch)
        tails = np.array([0.5 - self.level / 2, 0.5 + self.level / 2])
        if label not in self.draws:
            return maximum, maximum.params + special.ndtri(tails)[:, None, None] * maximum.se
        rng = np.random.default_rng([self.seed, stream, 1])  # Not the stream of the trials.
        parts, ends = [], []
        for part in posteriors.pieces(model, batch, self.draws[label]):
            estimates, sample = posteriors.draw(model, batch.part(part), maximum.take(part), self.draws[label], rng)
            parts.append(estimates)
            ends.append(np.quantile(sample.draws, tails, axis=2))
        return Estimates.join(parts), np.concatenate(ends, axis=1)

    def _sums(self, estimates: Estimates, ends: Floats, truth: Floats) -> Floats:
        fitted = ~np.isnan(estimates.params) & ~estimates.marked(Flag.MAX_ITERATIONS)[:, None]
        error = np.where(fitted, estimates.params - truth, 0)
        with_se = fitted & ~np.isnan(estimates.se)
        flagged = np.broadcast_to(estimates.flagged[:, None], error.shape)
        parts = [fitted, error, error**2, with_se, with_se & (ends[0] <= truth) & (truth <= ends[1]), flagged]
        parts.append(fitted & (estimates.parameter_flags & ParameterFlag.UNIDENTIFIED > 0))
        return np.column_stack([each.sum(axis=0) for each in parts])
