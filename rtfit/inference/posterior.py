"""Check that a fit has a posterior, draw from it, and word what needs care."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from rtfit.arguments import checks
from rtfit.arguments.messages import count, joined
from rtfit.core.models import posteriors
from rtfit.core.runtime.arrays import Floats
from rtfit.core.runtime.runner import Runner
from rtfit.results import report
from rtfit.results.record import CurveRecord, Record

Kept = TypeVar("Kept", bound=Record)

LEAST_DRAWS, USUAL_DRAWS, MOST_DRAWS = 100, 2000, 1_000_000
#: Draws times groups. At three parameters this is 1.2 GB.
MOST_DRAWS_IN_ALL = 50_000_000
#: A quantity that does not exist in more than this share of a group's draws is worth a warning.
_MOST_MISSING = 0.05
#: All of a group's draws are counted only if its first few, which are in random order, lack it in over this share.
_FIRST_FEW, _SUSPICIOUS = 200, 0.01


def run(record: Kept, n: Any, seed: Any, runner: Runner) -> Kept:
    """Return the record of the posterior. Any replicates or earlier draws are left behind."""
    record.need_trials("posterior()")
    posteriors.check(record.model)
    n = checked_draws(n)
    groups = len(record.data.keys)
    if n * groups > MOST_DRAWS_IN_ALL:
        raise ValueError(
            f"{n:,} draws for {count(groups, 'group')} are more than the limit of {MOST_DRAWS_IN_ALL:,} in all. "
            "Ask for fewer draws, or fit part of the data at a time."
        )
    seed = checks.seed(seed)
    plain = record.maximum_likelihood()
    return plain.with_posterior(*posteriors.draw_all(plain.model, plain.data.batch, plain.estimates, n, seed, runner))


def checked_draws(n: Any) -> int:
    draws = checks.whole("n (the number of draws)", n, LEAST_DRAWS)
    if draws > MOST_DRAWS:
        raise ValueError(f"n (the number of draws) can be at most {MOST_DRAWS:,}, not {draws:,}.")
    return draws


def concerns(record: Record) -> list[str]:
    """Return the lines of a posterior's warning. What was left out of the data has been said by the fit."""
    return report.concerns(replace(record, data=replace(record.data, causes={}))) + _missing_quantities(record)


def _missing_quantities(record: Record) -> list[str]:
    """Return a line about quantities that many draws lack, as a curve lacks a threshold above its asymptote."""
    if not isinstance(record, CurveRecord):
        return []
    names = list(record.model.derived(record.arguments))

    def shares(part: Record) -> Floats:
        return np.array(part.over_draws(lambda _, draws, __: np.isnan(draws).mean(axis=0), names))

    replicates = record.need_replicates("This")
    first_few = replace(record, replicates=replace(replicates, values=replicates.values[:_FIRST_FEW]))
    drawn = ~np.isnan(record.estimates.params).any(axis=1)
    suspects = np.flatnonzero(drawn & (shares(first_few) > _SUSPICIOUS).any(axis=0))
    if len(suspects) == 0:
        return []
    lacking = shares(record.take(suspects)) > _MOST_MISSING
    if not lacking.any():
        return []
    which = joined([name for name, groups in zip(names, lacking, strict=True) if groups.any()], "or")
    return [
        f"In {count(int(lacking.any(axis=0).sum()), 'group')} over {_MOST_MISSING:.0%} of the draws have no {which}, "
        "because their curve is flat or does not reach prob. Estimates and intervals leave those draws out, and "
        "may be too narrow. Test a wider range of levels, or narrow the rates with bounds=."
    ]
