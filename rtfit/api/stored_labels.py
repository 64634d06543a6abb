"""One label, such as a group's key or a column's name, as plain values that any pandas can read back.

A label is hashable, so a dict can only be the description of one. Its single key names the kind.
"""

import datetime
from typing import Any

import numpy as np
import pandas as pd


def store(label: Any) -> Any:
    """Describe a label of pandas or numpy. Any other, such as a date or a user's own object, stays as it is."""
    if type(label) is tuple:
        return tuple(map(store, label))
    if type(label) is frozenset:
        return {"frozenset": [store(item) for item in label]}
    if label is pd.NA or label is pd.NaT:
        return {"missing": str(label)}
    if isinstance(label, np.generic):
        return {"numpy": np.array([label])}
    if isinstance(label, pd.Timestamp):
        return {"timestamp": (np.array([label.asm8]), store_zone(label.tzinfo))}
    if isinstance(label, pd.Timedelta):
        return {"timedelta": np.array([label.asm8])}
    if isinstance(label, pd.Period):
        return {"period": (label.ordinal, label.freqstr)}
    if isinstance(label, pd.Interval):
        return {"interval": (store(label.left), store(label.right), label.closed)}
    if isinstance(label, datetime.datetime) and label.tzinfo is not None:  # Its zone may be pytz's.
        return {"datetime": store(pd.Timestamp(label))}
    return label


def restore(stored: Any) -> Any:
    if type(stored) is tuple:
        return tuple(map(restore, stored))
    if not isinstance(stored, dict):
        return stored
    ((kind, parts),) = stored.items()
    match kind:
        case "frozenset":
            return frozenset(map(restore, parts))
        case "missing":
            return pd.NaT if parts == "NaT" else pd.NA
        case "numpy":
            return parts[0]
        case "timestamp":
            moment, zone = parts
            stamp = pd.Timestamp(moment[0])
            return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(restore_zone(zone))
        case "timedelta":
            return pd.Timedelta(parts[0])
        case "period":
            ordinal, frequency = parts
            return pd.Period(ordinal=ordinal, freq=frequency)
        case "interval":
            return pd.Interval(*restore(parts))
        case "datetime":
            return restore(parts).to_pydatetime()
    raise ValueError(f"This stored fit has a label of the unknown kind {kind!r}. Upgrade rtfit to open it.")


def store_zone(zone: datetime.tzinfo | None) -> Any:
    """Return a time zone's name, or its seconds east of UTC, or failing both the zone."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # From zoneinfo, or from pytz.
        return name
    if name := str(getattr(zone, "_filename", "")).partition("zoneinfo/")[2]:  # From dateutil.
        return name
    offset = zone.utcoffset(None)
    return zone if offset is None else offset.total_seconds()


def restore_zone(stored: Any) -> Any:
    return datetime.timezone(datetime.timedelta(seconds=stored)) if isinstance(stored, float) else stored
