"""The simulation studies of three papers, run again. All the data here are simulated.

Usage: python benchmarks/papers.py [shifted] [methods] [irregular] [advice]

"irregular" takes about half an hour on two cores, most of it for the samples of 50,000.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import DATA, PAPER_SETS, TYPICAL, machine, show
from scipy import stats

import rtfit

QMPE_METHODS = {"CML": {}, "QMP1": {"method": "qmp"}, "QMP4": {"method": "qmp", "per_bin": 4}}
SHIFTED = ["lognormal", "wald", "weibull"]
#: Heathcote (2004), Table 4: drift, threshold and tau.
EXWALD_SETS = [(0.15, 52.5, 50), (0.2, 70, 50), (0.25, 87.5, 50), (0.2, 70, 115), (0.2, 70, 35)]


def study(dist: str, sets: list[dict[str, float]], n: list[int], methods: dict, samples: int) -> pd.DataFrame:
    truth = pd.DataFrame(sets).assign(set=range(1, len(sets) + 1))
    found = rtfit.recovery(truth, n, dist, methods=methods, samples=samples, resolution=1, seed=1, progress=False)
    return found.assign(dist=dist)


def failures(table: pd.DataFrame) -> int:
    return int(table.drop_duplicates(["dist", "set", "n", "method"]).n_failed.sum())


def shifted() -> None:
    """Heathcote, Brown and Cousineau (2004): five families, three sets, three sizes, three methods, 10,000 samples."""
    for dist, sets in PAPER_SETS.items():
        study(dist, sets, [40], QMPE_METHODS, 2)  # Compile before the clock starts.
    began = time.perf_counter()
    plain = pd.concat(study(dist, sets, [40, 80, 160], QMPE_METHODS, 10_000) for dist, sets in PAPER_SETS.items())
    print(f"1,350,000 fits in {time.perf_counter() - began:.0f} s; failed or unfinished: {failures(plain)}")
    with_penalty = {name: keywords | {"penalty": True} for name, keywords in QMPE_METHODS.items()}
    steadied = pd.concat(study(dist, PAPER_SETS[dist], [40, 80, 160], with_penalty, 10_000) for dist in SHIFTED)
    print(f"810,000 fits with the penalty; failed or unfinished: {failures(steadied)}")
    last = plain.drop_duplicates(["dist", "set", "n", "method"], keep="last")
    show((100 - 100 * last.pivot_table("no_se", "dist", "method")).reset_index())
    if not DATA.exists():
        return
    paper = pd.read_csv(DATA.parent / "reference" / "qmpe_monte_carlo.csv").eval("rmse = (bias**2 + sd**2) ** 0.5")
    index = ["dist", "set", "n", "method"]
    sides = {"paper": paper, "plain": plain, "penalty": steadied}
    both = pd.concat(
        {name: t.query("param == 'shift'").set_index(index)[["bias", "sd", "rmse"]] for name, t in sides.items()},
        axis=1,
    ).dropna()
    show(
        both.query("method == 'CML' and n != 80")
        .drop(columns="rmse", level=1)
        .round()
        .pipe(lambda t: t.set_axis(map("_".join, t), axis=1))
        .reset_index()
    )
    ratios = pd.DataFrame({name: both[name, "rmse"] / both["paper", "rmse"] for name in ("plain", "penalty")})
    for by in (["dist", "method"], ["dist"]):
        show(ratios.groupby(by).agg(stats.gmean).reset_index())


def methods() -> None:
    """Cousineau, Brown and Heathcote (2004): the middle sets, 1,000 samples of 250, CML and QMP on 32 quantiles."""
    chosen = {"CML": {}, "QMP": {"method": "qmp", "quantiles": 32}}
    table = pd.concat(study(dist, sets[1:2], [250], chosen, 1000) for dist, sets in PAPER_SETS.items())
    wide = table.pivot(index=["dist", "param", "true"], columns="method", values=["bias", "sd"])
    show(wide.set_axis(map("_".join, wide), axis=1).reset_index())
    print(f"failed or unfinished: {failures(table)}")


def irregular() -> None:
    """Heathcote (2004), Tables 3 and 4: the percentage of 1,000 fits that lack a full set of standard errors."""
    exwald = [dict(zip(("drift", "threshold", "tau"), values, strict=True)) for values in EXWALD_SETS]
    for dist, sets, sizes in (
        ("wald", PAPER_SETS["wald"], [40, 60, 80, 100, 120]),
        ("exwald", exwald, [120, 160, 200, 300, 400, 10_000, 50_000]),
    ):
        table = study(dist, sets, sizes, {"CML": {}}, 1000)
        show((100 * table.pivot_table("no_se", "n", "set", aggfunc="max")).reset_index())
        print(f"failed or unfinished: {failures(table)}")


def advice() -> None:
    """Each method's RMSE over plain CML's, as a geometric mean over the parameters and sets."""
    chosen = {"cml": {}, "qmp": {"method": "qmp"}, "mps": {"method": "mps"}}
    rows = []
    for dist in TYPICAL:
        own = chosen | (
            {}
            if dist == "gumbel"
            else {f"{name}+penalty": k | {"penalty": True} for name, k in chosen.items() if name != "mps"}
        )
        table = study(
            dist, PAPER_SETS.get(dist, [TYPICAL[dist]]), [20, 40, 160, 640], own, 500 if dist == "exwald" else 2000
        )
        rmse = table.pivot(index=["n", "set", "param"], columns="method", values="rmse")
        ratios = rmse.div(rmse.cml, axis=0).groupby("n").agg(stats.gmean).drop(columns="cml")
        plain = table.query("method == 'cml'").groupby("n")[["flagged", "coverage"]].mean()
        rows.append(ratios.join(plain).reset_index().assign(dist=dist))
    show(pd.concat(rows).round(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore", rtfit.FitWarning)
    np.set_printoptions(suppress=True)
    print(machine())
    for run in (shifted, methods, irregular, advice):
        if len(sys.argv) == 1 or run.__name__ in sys.argv:
            print(run.__doc__)
            run()
