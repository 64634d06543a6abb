"""Which Wald and bootstrap intervals are known to cover too seldom.

"Known" means that in ``python benchmarks/posterior.py plain psychometric --bootstrap`` 95% intervals held the true
value in under 90% of such groups, averaged over shapes and parameters. What was not measured gets no warning.
"""

import numpy as np

from rtfit.arguments.messages import count, joined
from rtfit.core.models import posteriors
from rtfit.core.optimisation.status import Flag
from rtfit.core.runtime.arrays import Bools
from rtfit.results.record import CurveRecord, Record

#: By kind of interval and family: the fewest and the most trials at which even a group that is "ok" falls short.
_FEW_TRIALS = {
    "wald": {
        "gumbel": (0, 14),
        "exwald": (0, 14),
        "lognormal": (0, 50),
        "wald": (0, 70),
        "weibull": (0, 320),
        "gamma": (0, 320),
    },
    "percentile": {"weibull": (20, 160), "gamma": (40, 160)},
    "bc": {"exwald": (0, 20)},
}
#: Up to this many trials, a curve's intervals fall short with two free rates, and Wald's also on a staircase.
_FEW_RESPONSES = 60
#: The levels are taken for a staircase's if the commonest has more than this many times the trials of the rarest.
_UNEVEN = 3


def doubts(record: Record, names: list[str], kind: str) -> list[str]:
    """Return a line if, for these quantities, some groups' intervals of this `kind` cover too seldom."""
    if record.is_posterior or kind == "profile" or posteriors.obstacle(record.model) or record.data.batch.is_remote:
        return []
    free = [name for name in names if name not in record.model.options.fixed]
    if isinstance(record, CurveRecord) and free:
        by_status, by_size = _of_curves(record, kind)
    elif set(free) & set(record.names):  # The moments fare much better than the parameters.
        by_status, by_size = _of_distributions(record, kind)
    else:
        return []
    by_size &= ~record.estimates.flagged
    reasons = [
        f"{number:,} {reason}"
        for groups, reason in ((by_status, "whose fit is flagged"), (by_size, "with so few trials for this model"))
        if (number := int(groups.sum()))
    ]
    if not reasons:
        return []
    label = "Wald" if kind == "wald" else "bootstrap"
    return [
        f"The {label} intervals are too narrow or missing in {int((by_status | by_size).sum()):,} of "
        f"{count(len(by_size), 'group')} ({joined(reasons)}). In simulations of such groups, 95% intervals held the "
        "true value less than 90% of the time. Use fit.posterior().tidy()."
    ]


def _of_distributions(record: Record, kind: str) -> tuple[Bools, Bools]:
    """Mark the groups that fall short because of their status, and those that do because of their size."""
    estimates = record.estimates
    options = record.model.options
    family = record.model.family
    usual = options.method == "cml" and not (options.fixed or options.bounds or options.truncate)
    usual = usual and not record.data.batch.censored
    flags = {
        "wald": Flag.AT_BOUND | Flag.SINGULAR_HESSIAN | Flag.UNBOUNDED,
        # Percentiles about a shift of 0 are wide enough. Those about a scale of 0 are not.
        "percentile": Flag.UNBOUNDED | Flag.AT_BOUND * (family.shift is None),
        "bc": Flag.AT_BOUND,
    }[kind]
    measured = kind == "wald" or (usual and family.components is None)
    fewest, most = _FEW_TRIALS[kind].get(family.name, (0, 0)) if usual else (0, 0)
    return estimates.marked(flags) & measured, (record.data.n >= fewest) & (record.data.n <= most)


def _of_curves(record: CurveRecord, kind: str) -> tuple[Bools, Bools]:
    """Mark the same for psychometric functions."""
    batch = record.data.batch
    uneven = batch.reduce(np.maximum, batch.n_at_level) > _UNEVEN * batch.reduce(np.minimum, batch.n_at_level)
    two_rates = {"guess", "lapse"} <= set(record.free_names)
    measured = kind != "bc" and set(record.model.family.sigmoid.names) <= set(record.free_names)
    small = (record.data.n <= _FEW_RESPONSES) & (uneven & (kind == "wald") | two_rates) & measured
    return record.estimates.marked(Flag.SEPARATED | Flag.SINGULAR_HESSIAN * (kind == "wald")), small
