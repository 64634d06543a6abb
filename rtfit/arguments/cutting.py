"""The keywords that cut off RTs: ``truncate`` and ``trim``."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rtfit.arguments import checks
from rtfit.arguments.messages import joined, listing, show, unknown
from rtfit.core.data.options import Options, Trim

_RULES = ("mad", "sd", "missing")
_EXAMPLE = "{'by': 'subj', 'mad': 3}"


def with_truncation(options: Options, truncate: Any) -> Options:
    """Return the options with the limits of truncation. Each is a number, None, or the name of a column."""
    if truncate is None:
        return options
    ends = checks.as_list(truncate)
    if len(ends) != 2 or not all(end is None or isinstance(end, str) or _is_limit(end) for end in ends):
        raise ValueError(
            f"truncate must be (low, high), each a number, the name of a column, or None for no limit, "
            f"not {show(truncate)}."
        )
    limits = checks.interval("truncate", [None if isinstance(end, str) else end for end in ends])
    low, high = (str(end) if isinstance(end, str) else None for end in ends)
    if low is not None or high is not None:
        return replace(options, truncate=limits, truncate_columns=(low, high))
    return replace(options, truncate=None if limits == (-math.inf, math.inf) else limits)


def with_trimming(options: Options, trim: Any) -> Options:
    """Return the options with the rule of trimming. They must hold the limits of truncation already."""
    if trim is None:
        return options
    if not isinstance(trim, Mapping):
        raise ValueError(f"trim must be a dict such as {_EXAMPLE}, not {show(trim)}.")
    for key in trim:
        if key not in ("by", *_RULES):
            raise unknown("key of trim called", key, ("by", *_RULES))
    rules = [rule for rule in _RULES if rule in trim]
    if len(rules) != 1:
        found = joined([repr(rule) for rule in rules]) or "none"
        raise ValueError(f"trim needs exactly one of {listing(_RULES)}, as in {_EXAMPLE}, and has {found}.")
    (rule,) = rules
    if rule != "missing":
        return replace(options, trim=Trim(_units(trim), rule, checks.number(f"trim[{rule!r}]", trim[rule], low=0)))
    checks.choice("meaning of trim['missing'] called", trim[rule], ["slow"])
    if options.is_truncated_above:
        raise ValueError(
            "Missing RTs cannot be taken as slow ones together with an upper limit in truncate=, because they may "
            "lie on either side of it. Leave that limit out."
        )
    return replace(options, trim=Trim(_units(trim), rule, None))


def _units(trim: Mapping[Any, Any]) -> tuple[Any, ...]:
    by = trim.get("by")
    if by is None:
        raise ValueError(
            "trim needs 'by', because the results depend on it: the columns within which the limits are set, as in "
            f"{_EXAMPLE}, or [] for all trials together."
        )
    if isinstance(by, Mapping) or hasattr(by, "loc"):
        raise TypeError(f"trim['by'] must be column names, not a {type(by).__name__}. Assign it to the frame first.")
    names = checks.as_list(by)
    if any(name in names[:place] for place, name in enumerate(names)):
        raise ValueError(f"trim['by'] names a column twice: {listing(names)}.")
    return tuple(names)


def _is_limit(end: Any) -> bool:
    return checks.is_number(end) and not math.isnan(end)
