"""A family together with the options it is fitted by: all that results and inference need to know of a fit."""

import abc
from dataclasses import dataclass

import numpy as np

from rtfit.core.data.batch import Batch
from rtfit.core.data.options import Options
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.runtime.arrays import Floats
from rtfit.core.runtime.runner import Runner, pieces
from rtfit.core.specification.parameters import Parametric


@dataclass(frozen=True)
class Model(abc.ABC):
    family: Parametric
    options: Options

    @property
    def cost(self) -> int:
        return self.family.cost * (1 if self.options.method == "cml" else 3)

    @property
    def bounds(self) -> Floats:
        """The parameters' bounds, as rows low and high."""
        return self.family.bounds(self.options.bounds)

    def fit_all(self, data: Batch, runner: Runner) -> Estimates:
        """Fit in pieces, on threads."""
        parts = [slice(0, len(data))] if self.options.joint else pieces(data.sizes, self.cost, runner.threads)
        return Estimates.join(list(runner.map(lambda part: self.fit(data.part(part)), parts, "Fitting")))

    def arguments(self, data: Batch, params: Floats) -> Floats:
        """Put each group's constants after its parameters, as the family's functions take them."""
        if self.family.constants == 0:
            return params
        constants = data.per_group["constants"]
        return np.concatenate([params, np.broadcast_to(constants, (*params.shape[:-1], constants.shape[1]))], axis=-1)

    def penalty(self, data: Batch, params: Floats) -> Floats:
        """Return what was added to each group's log-likelihood in the search."""
        return np.zeros(len(params))

    def on_log_scale(self, name: str) -> bool:
        """Return whether a derived quantity's uncertainty is nearer normal in its log."""
        return False

    @abc.abstractmethod
    def fit(self, data: Batch, history: list[Floats] | None = None) -> Estimates:
        """Fit every group of `data`. For one group, the list `history` can receive each search's iterations."""

    @abc.abstractmethod
    def derived(self, arguments: Floats) -> dict[str, Floats]:
        """Return the quantities that follow from the `arguments`, which lie along the last axis."""

    @abc.abstractmethod
    def template(self, data: Batch) -> Batch:
        """Return the data in the form that `simulate` and `resample` take, which ignores the order of the rows."""

    @abc.abstractmethod
    def simulate(self, template: Batch, params: Floats, rng: np.random.Generator) -> Batch:
        """Draw data like the template's from the model."""

    @abc.abstractmethod
    def resample(self, template: Batch, rng: np.random.Generator) -> Batch:
        """Draw trials from the template's own, with replacement."""
