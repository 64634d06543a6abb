"""From whatever names a distribution or a sigmoid to the thing itself, and back to plain values for storing."""

from typing import Any

from rtfit.core import contaminant, mixtures
from rtfit.core.family import Family as CoreFamily
from rtfit.core.sigmoid import Sigmoid
from rtfit.families import FAMILIES, custom, scipy_stats
from rtfit.frames import checks
from rtfit.sigmoids import SIGMOIDS
from rtfit.sigmoids import custom as custom_sigmoid


class Family:
    """A family made by `rtfit.mixture` or `rtfit.family`, to be passed as ``dist``."""

    __module__ = "rtfit"

    def __init__(self, family: CoreFamily) -> None:
        self._family = family

    @property
    def params(self) -> list[str]:
        """The parameters' names, in order."""
        return self._family.names

    def __repr__(self) -> str:
        return f"<rtfit family {self._family.name}: {', '.join(self.params)}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"dist": self._family.stored}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._family = from_recipe(state["dist"])


def find_family(dist: Any) -> CoreFamily:
    if isinstance(dist, Family):
        return dist._family
    if hasattr(dist, "logpdf") and hasattr(dist, "shapes"):
        return scipy_stats.from_scipy(dist)
    if hasattr(dist, "logpdf"):
        raise ValueError("dist is a distribution with given parameters. Pass the family, as in scipy.stats.gamma.")
    if isinstance(dist, list | tuple):
        raise ValueError(
            "dist takes one family. Fit each in turn and use rank_fits(), or mix them with rtfit.mixture()."
        )
    if callable(dist):
        raise ValueError("To fit a log density of your own, declare it with rtfit.family() and pass that as dist.")
    aliases = {
        prefix + alias: family.name
        for family in FAMILIES.values()
        for alias in (family.name, family.label, *family.aliases)
        for prefix in (("", "shifted") if family.shift is not None else ("",))
    }
    return FAMILIES[checks.choice("distribution", dist, FAMILIES, aliases)]


def find_sigmoid(fun: Any) -> Sigmoid:
    if callable(fun):
        return custom_sigmoid.from_function(fun)
    aliases = {alias: sigmoid.name for sigmoid in SIGMOIDS.values() for alias in sigmoid.aliases}
    return SIGMOIDS[checks.choice("sigmoid", fun, SIGMOIDS, aliases)]


def from_recipe(recipe: Any) -> CoreFamily:
    if isinstance(recipe, str):
        return FAMILIES[recipe]
    ((kind, parts),) = recipe.items()
    if kind == "mixture":
        return mixtures.mixture(*map(from_recipe, parts))
    if kind == "contaminated":
        return contaminant.contaminated(from_recipe(parts))
    if kind == "functions":
        return custom.from_functions(parts)
    from scipy import stats  # Slow to import.

    return scipy_stats.from_scipy(getattr(stats, parts) if isinstance(parts, str) else parts)
