"""Run everyday pandas code that mentions ``df.rt``, and print what came of each line, as JSON.

It does not import rtfit. A test runs it with and without that import, and compares.
"""

import copy
import gc
import json
import pickle
import warnings
import weakref

import numpy as np
import pandas as pd

#: One case a line. Its last statement is an expression, whose value is reported beside the frame.
CASES = """
df.rt
type(df.rt) is type(df["rt"])
df.rt is df["rt"]
df.rt is df.rt
pd.testing.assert_series_equal(df.rt, df["rt"])
pd.testing.assert_series_equal(df["rt"], df.rt)
df.rt.compare(df.rt.round(-2))
df["rt"].round(-2).compare(df.rt)
df.rt.equals(df["rt"])
df.groupby(df.rt).sum()
df.groupby([df.cond, df.rt]).sum()
df.groupby(df.rt, as_index=False).size()
df.groupby(df.rt > 500).trial.mean()
df.groupby("cond").rt.mean()
df.groupby("cond")[["rt"]].apply(lambda part: part.rt.max())
df.rt.groupby(df.cond).transform("mean")
df.pivot_table(index="cond", columns=df.rt > 500, values="trial")
pd.crosstab(df.cond, df.rt)
df[df.rt > 450]
df.loc[df.rt.between(400, 600), "cond"]
df.query("rt > 450")
df.query("trial < @df.rt.count()")
df.eval("rt * 2")
df.assign(log=np.log(df.rt), half=lambda d: d.rt / 2)
df.set_index(df.rt)
df.sort_values("rt").rt.cumsum()
df.rt + df.trial
df.trial - df.rt
df[["trial"]].mul(df.rt, axis=0)
df.rt.dropna() @ df.rt.dropna()
divmod(df.rt, 100)
np.maximum(df.trial, df.rt)
np.where(df.rt > 500, 1, 0)
np.asarray(df.rt).flags.writeable
np.shares_memory(df.rt.to_numpy(), df["rt"].to_numpy())
pd.concat([df.rt, df.rt])
pd.concat([df.rt, df.cond], axis=1)
pd.merge(df.rt, df, on="rt")
df[["cond"]].join(df.rt)
pd.DataFrame(df.rt)
pd.DataFrame({"a": df.rt})
pd.Series(df.rt)
pd.Index(df.rt)
pd.cut(df.rt, 2)
pd.qcut(df.rt, 2)
pd.to_timedelta(df.rt, unit="ms")
df.rt.describe()
df.rt.agg(["mean", "std"])
df.rt.quantile([0.1, 0.9])
df.rt.rolling(2).mean()
df.rt.value_counts()
df.rt.to_frame()
df.rt.reset_index()
df.rt.align(df.rt[::2])
df.rt.combine_first(df.trial)
df.rt.corr(df.trial)
df.rt.map(str).str.len()
df.rt.astype("Int64")
df.rt.pipe(type)
df.rt.to_csv()
df.rt.to_json()
df.rt.memory_usage(deep=True)
df.apply(lambda row: row.rt, axis=1)
[row.rt for row in df.itertuples()]
df.rt.nonsense
df.trial.fit
pd.Series({"fit": 1, "summary": 2}).summary
df.rename(columns={"trial": "fit"}).fit
dir(df.trial)
dir(pd.Series)[-100:], hasattr(pd.Series, "fit")
copy.copy(df.rt)
copy.deepcopy(df.rt)
df.rt; copy.deepcopy(df)
pickle.loads(pickle.dumps(df.rt))
pickle.dumps(df.rt) == pickle.dumps(df["rt"])
df.rt; b"rtfit" in pickle.dumps(df)
df.attrs["unit"] = "ms"; df.rt.attrs
df.set_flags(allows_duplicate_labels=False).rt.flags
df.rt = df.rt / 1000; df.rt
df.rt = 0; df.rt
df.rt *= 2; df.rt
df.rt[0] = 1.0; df.rt
df.rt[df.rt > 500] = np.nan; df.rt
df.rt.loc[0] = 1.0; df.rt
df.rt.iloc[0] = 1.0; df.rt
df.rt.at[0] = 1.0; df.rt
df.rt.values[0] = 1.0; df.rt
df.rt.fillna(0, inplace=True); df.rt
df.rt.clip(upper=500, inplace=True); df.rt
df.rt.replace(410.0, 0.0, inplace=True); df.rt
df.rt.dropna(inplace=True); df.rt
df.rt.update(pd.Series({0: 1.0})); df.rt
df.rt.name = "other"; df.rt
part = df[df.trial > 1]; part.rt[2] = 1.0; part
part = df[1:]; part.rt[2] = 1.0; part
df.rt; df = df[df.trial > 1]; df["new"] = 1; df.rt
rts = df.rt; rts[rts > 500] = np.nan; rts
rts = df.rt; rts += 1; rts
rts = df.rt; rts.sort_values(inplace=True); rts
rts = df.rt; df.loc[0, "rt"] = 1.0; rts
rts = df.rt; df["rt"] = 1.0; rts
rts = df.rt; del df["rt"]; rts
del df.rt; df.rt
other = df.copy(); other.rt; reference = weakref.ref(other); del other; reference() is None
rts = df.copy().rt; reference = weakref.ref(rts); del rts; reference() is None
df.groupby("cond").agg({"rt": ["mean", "max"]}).rt
df.groupby("cond").agg({"rt": ["mean", "max"]}).rt.compare(df.groupby("cond").rt.agg(["mean", "max"]) + 1)
pd.concat([df.rt, df.rt], axis=1).rt
df.set_index("cond").rt.easy
df.iloc[:0].rt
Table(df).rt
Table(df).rt.in_seconds()
(Table(df).rt + 1).in_seconds()
table = Table(df); table.unit = "ms"; table.rt.unit
table = Table(df); table.rt = 1.0; table
Table(df).rt.summary()
Timed(df).rt
timed = Timed(df); timed.rt = "own"; timed.copy().rt, timed
timed = Timed(df); timed.rt = 3; copy.deepcopy(timed).rt
del df["rt"]; df.rt = [1, 2, 3, 4, 5, 6]; df.rt
del df["rt"]; df.rt = 5; df.rt
del df["rt"]; df.rt = 5; del df.rt; vars(df).get("rt")
del df["rt"]; df.rt.mean()
del df["rt"]; df[df.rt > 200]
del df["rt"]; df.assign(x=df.rt)
del df["rt"]; df.rt / 1000
del df["rt"]; np.log(df.rt)
"""
# On pandas 2 these have the same effect, but the first is warned about twice and the second from another line.
if not pd.__version__.startswith("2."):
    CASES += "df[df.trial > 1].rt[2] = 1.0; df.rt\npart = df[df.trial > 1]; part.rt = 1.0; part"


class Column(pd.Series):
    _metadata = ["_name", "unit"]  # noqa: RUF012

    @property
    def _constructor(self):
        return Column

    def in_seconds(self):
        return self / 1000

    def summary(self):
        return "its own"


class Table(pd.DataFrame):
    _metadata = ["unit"]  # noqa: RUF012
    _constructor_sliced = Column

    @property
    def _constructor(self):
        return Table


class Timed(pd.DataFrame):
    _metadata = ["rt"]  # noqa: RUF012

    @property
    def _constructor(self):
        return Timed


def outcome(case):
    columns = {"cond": ["easy", "hard"] * 3, "trial": range(6), "rt": [410, 520, np.nan, 520, 455, 700]}
    names = {"df": pd.DataFrame(columns), "copy": copy, "pickle": pickle, "weakref": weakref, "np": np, "pd": pd}
    names |= {"Table": Table, "Timed": Timed}
    statements, _, expression = case.rpartition("; ")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            exec(statements, names)
            value = eval(expression, names)
            found = {"type": type(value).__name__, "value": repr(value)}
        except Exception as error:
            found = {"raised": type(error).__name__}
    warned = [[warning.category.__name__, warning.filename] for warning in caught]
    return found | {"frame": repr(names["df"]), "warnings": warned}


if __name__ == "__main__":
    gc.disable()
    print(json.dumps({case: outcome(case) for case in CASES.strip().splitlines()}))
