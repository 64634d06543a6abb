"""All that is known about one call's fits."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rtfit.core.data.batch import required
from rtfit.core.data.observations import Counts, Observations, Trials
from rtfit.core.models.curve_model import PsychometricModel
from rtfit.core.models.model import Model
from rtfit.core.models.replicates import Replicates
from rtfit.core.models.rt_model import RTModel
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.status import Flag, ParameterFlag
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.core.runtime.runner import Runner
from rtfit.frames.data import Data


@dataclass(frozen=True)
class Record:
    """A model, the data that it was fitted to, and what came of it."""

    model: Model[Any]
    data: Data[Observations]
    estimates: Estimates
    runner: Runner = field(default_factory=Runner)
    replicates: Replicates | None = None
    #: The kind of confidence interval that is given unless another is asked for.
    interval: str = "wald"

    @property
    def names(self) -> list[str]:
        return self.model.family.names

    @property
    def free_names(self) -> list[str]:
        return self.model.options.free(self.names)

    @cached_property
    def arguments(self) -> Floats:
        return self.model.arguments(self.data.batch, self.estimates.params)

    @cached_property
    def free(self) -> Floats:
        """The number of estimated parameters that each group accounts for. A shared one is split between them."""
        return (1 / self.sharers()).sum(axis=1)

    def sharers(self, weights: Any = None) -> Floats:
        """Return, for each group and free parameter, how many fitted groups have that value, or their `weights`."""
        count = len(self.data.keys)
        shared = list(self.model.options.shared)
        weights = np.ones(count) if weights is None else weights
        sums = np.tile(weights, (len(self.free_names), 1)).astype(float)
        for place, name in enumerate(shared):
            labels = required(self.data.batch.links)[:, place]
            sums[self.free_names.index(name)] = np.bincount(labels, weights * self.estimates.fitted)[labels]
        return np.maximum(sums.T, 1)

    def replicate_arguments(self, group: int) -> Floats:
        """Return as many of one group's replicates as a band needs, shaped to broadcast against points."""
        params = self.need_replicates("A band").values[:400, [group]]
        return self.model.arguments(self.data.batch.group(group), params)

    def need_trials(self, purpose: str) -> None:
        if self.data.batch.is_remote:
            raise ValueError(
                f"{purpose} needs the trials, and those of a Dask DataFrame stay on the workers. "
                "Select the groups of interest, .compute() them, and fit those."
            )

    def need_separate(self, purpose: str) -> None:
        self.need_trials(purpose)
        if self.model.options.joint:
            keyword = "shared=" if self.model.options.shared else "pool="
            raise ValueError(f"{purpose} cannot be combined with {keyword}: it refits one group at a time.")

    def quantities(self, params: Floats | None = None) -> dict[str, Floats]:
        """Return the estimates, or else `params`, and what follows from them, by name.

        The last two axes of `params` are group and parameter.
        """
        params = self.estimates.params if params is None else params
        derived = self.model.derived(self.model.arguments(self.data.batch, params))
        return dict(zip(self.names, np.moveaxis(params, -1, 0), strict=True)) | derived

    def unidentified(self, name: str) -> Bools:
        """Mark the groups whose data do not bound this parameter, or this quantity that follows from them."""
        wild = self.estimates.marked(Flag.WILD_MOMENTS)
        if name not in self.names:
            return wild
        return wild | (self.estimates.parameter_flags[:, self.names.index(name)] & ParameterFlag.UNIDENTIFIED > 0)

    def need_replicates(self, purpose: str) -> Replicates:
        if self.replicates is None:
            raise ValueError(f"{purpose} needs bootstrap replicates. Use the result of fit.bootstrap(1000).")
        return self.replicates

    def take(self, groups: Ints) -> Self:
        replicates = self.replicates
        if replicates is not None:
            replicates = replace(replicates, values=replicates.values[:, groups], flags=replicates.flags[:, groups])
        return replace(self, data=self.data.take(groups), estimates=self.estimates.take(groups), replicates=replicates)


@dataclass(frozen=True)
class RTRecord(Record):
    """The record of a fit of response times."""

    model: RTModel
    data: Data[Trials]


@dataclass(frozen=True)
class CurveRecord(Record):
    """The record of a fit of psychometric functions."""

    model: PsychometricModel
    data: Data[Counts]
