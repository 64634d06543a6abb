"""Likelihood-ratio tests of nested fits, and ranking by AIC and BIC."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rtfit.arguments import checks
from rtfit.arguments.messages import count, listing, warn
from rtfit.core.data.observations import Observations
from rtfit.core.models.replicates import Replicates
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.status import Flag
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.frames.groups import Keys
from rtfit.inference import bootstrap
from rtfit.inference.comparable import check_comparable, restrictions_on_bounds
from rtfit.results import tables
from rtfit.results.record import Record

_REPLICATES = 400
_NO_MAXIMUM = Flag.UNBOUNDED | Flag.MAX_ITERATIONS | Flag.FAILED | Flag.TOO_FEW


def lr_test(first: Record, second: Record, by: Any, n: Any, seed: Any) -> pd.DataFrame:
    check_comparable(first, second)
    if first.model.options.penalty:
        raise ValueError("lr_test cannot be combined with penalty=True: such estimates do not maximise the likelihood.")
    null, full = sorted([first, second], key=lambda record: record.free.sum())
    restrictions = restrictions_on_bounds(null, full)
    keys, members = _units([null, full], by)
    null, full, usable = _on_common_groups(null, full)
    on_bound = (restrictions / full.sharers()).sum(axis=1)
    counted = np.bincount(members, usable).astype(int)
    df = np.rint(np.bincount(members, usable * (full.free - null.free))).astype(int)
    gain = np.bincount(members, np.where(usable, full.estimates.loglik - null.estimates.loglik, 0))
    statistic = np.where(df > 0, np.where(gain > 1e-5 * counted, 2 * gain, 0), np.nan)
    bounded = np.rint(np.bincount(members, usable * on_bound)).astype(int)

    lines = []
    if not usable.all():
        again = " The shared values were fitted again without them." * null.model.options.joint
        lines.append(
            f"Left out {count(int((~usable).sum()), 'group')} where a fit found no maximum; see .stats.{again}"
        )
    if worse := int((gain < -0.01).sum()):
        lines.append(f"The larger model fits worse in {count(worse, 'test')}, so it is on a lower peak; try start=.")
    if n is None:
        n = _REPLICATES if full.model.family.multimodal and null.model.family.name != full.model.family.name else 0
    if checks.whole("n (the number of replicates)", n, 0):
        draws = _null_gains(null, full, n, seed)
        lines += bootstrap.losses(null, draws, announced=~usable)
    warn(lines)
    p = [_chi_bar_tail(*row) for row in zip(statistic, df, bounded, strict=True)]
    columns = {"n_groups": counted, "statistic": statistic, "df": df, "p_chi2": np.array(p), "p": np.array(p)}
    if n:
        values = pd.DataFrame(np.where(usable, draws.values[:, :, 0], 0).T)
        # A lost replicate is replaced by its group's mean, so that one cannot void a whole sum.
        sums = values.T.fillna(values.mean(axis=1)).T.groupby(members).sum(min_count=1).to_numpy().T
        columns["p"] = bootstrap.exceedance(np.maximum(2 * sums, 0), statistic)
    return keys.table(columns)


def _on_common_groups(null: Record, full: Record) -> tuple[Record, Record, Bools]:
    """Mark the groups in which both fits have a maximum. A joint fit that rested on others too is made again."""
    while True:
        usable = ~null.estimates.marked(_NO_MAXIMUM) & ~full.estimates.marked(_NO_MAXIMUM)
        stale = [r.model.options.joint and bool((r.estimates.fitted & ~usable).any()) for r in (null, full)]
        if not (any(stale) and usable.any()):
            return null, full, usable
        null, full = (_refitted(r, usable) if again else r for r, again in zip((null, full), stale, strict=True))


def _refitted(record: Record, groups: Bools) -> Record:
    """Return the fit of the marked groups alone, with no estimates in the others."""
    estimates = Estimates.missing(len(groups), len(record.names), Flag.TOO_FEW)
    estimates.put(groups, record.model.fit_all(record.data.batch.take(np.flatnonzero(groups)), record.runner))
    return replace(record, estimates=estimates)


def _null_gains(null: Record, full: Record, n: int, seed: Any) -> Replicates:
    """Simulate the smaller model, and measure what the larger one gains."""
    extras = full.data.batch.group_columns()

    def measure(drawn: Observations, estimates: Estimates, groups: Ints) -> Floats:
        larger = full.model.fit(replace(drawn, **{name: column[groups] for name, column in extras.items()}))
        return np.where(larger.marked(_NO_MAXIMUM), np.nan, larger.loglik - estimates.loglik)[:, None]

    return bootstrap.run(null, n, "parametric", seed, null.runner, measure, like=full.model)


def rank(records: Mapping[Any, Record], by: Any) -> pd.DataFrame:
    first, *others = records.values()
    for other in others:
        check_comparable(first, other)
    keys, members = _units(list(records.values()), by)
    usable = np.all([record.estimates.fitted for record in records.values()], axis=0)
    counted = np.bincount(members, usable).astype(int)

    def total(values: list[Any]) -> Floats:
        sums = np.column_stack([np.bincount(members, np.where(usable, column, 0)) for column in values])
        return np.where(counted[:, None] > 0, sums, np.nan)

    flagged = [np.bincount(members, record.estimates.flagged) for record in records.values()]
    criteria = [tables.criteria(record) for record in records.values()]
    columns: dict[str, Any] = {
        "n_groups": np.repeat(counted, len(records)),
        "n_flagged": np.column_stack(flagged).astype(int),
        "n_params": total([record.free for record in records.values()]),
        "loglik": total([record.estimates.loglik for record in records.values()]),
    }
    for name in ("aic", "bic"):
        scores = total([each[name] for each in criteria])
        delta = scores - scores.min(axis=1, keepdims=True)
        weights = np.exp(-delta / 2) / np.exp(-delta / 2).sum(axis=1, keepdims=True)
        ranks = np.where(np.isnan(delta), np.nan, 1 + (delta[:, None, :] < delta[:, :, None]).sum(axis=2))
        columns |= {name: scores, f"{name}_delta": delta, f"{name}_weight": weights, f"{name}_rank": ranks}
    if not usable.all():
        warn([f"Left out {count(int((~usable).sum()), 'group')} for which some fit has no estimates."])
    return keys.long({"model": list(records)}, columns)


def _units(records: list[Record], by: Any) -> tuple[Keys, Ints]:
    """Return what the results are summed to. By default that is the groups, or the sets that were fitted jointly."""
    keys = records[0].data.keys
    lists = [over for record in records for over in record.model.options.shared.values()]
    separable = [name for name in keys.names if all(name in over for over in lists)]
    names = separable if by is None else keys.check(by)
    if across := [name for name in names if name not in separable]:
        raise ValueError(f"A parameter is shared across {listing(across)}, so by= cannot separate its levels.")
    return keys.regroup(names)


def _chi_bar_tail(statistic: float, df: int, on_bound: int) -> float:
    """Under the null, each estimate with its true value on a bound stays there half of the time, and adds nothing."""
    if not statistic > 0:
        return 1.0 if statistic == 0 else np.nan
    stuck = np.arange(on_bound + 1)
    log_ways = special.gammaln(on_bound + 1) - special.gammaln(stuck + 1) - special.gammaln(on_bound - stuck + 1)
    tails = np.where(stuck < df, special.chdtrc(np.maximum(df - stuck, 1), statistic), 0)
    return float(np.exp(log_ways - on_bound * np.log(2)) @ tails)
