"""How time and memory grow, what a second thread gives, and what the work beyond a plain fit costs."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import DATA, machine, ratio, seconds, show, simulated
from scipy import special

import rtfit

GROUPS = ["subj", "cond"]


def call(frame: pd.DataFrame, n_jobs: int = 1, **keywords: Any) -> Callable[[], Any]:
    return partial(frame.rt.fit, GROUPS, n_jobs=n_jobs, progress=False, **keywords)


def growth() -> dict[str, float]:
    small, many, long = (simulated("exgauss", *size) for size in ((2000, 160), (20_000, 160), (2000, 1600)))
    one_tau = [call(frame, shared={"tau": []}) for frame in (many, small)]
    participants = simulated("exgauss", 60, 40).query("cond == 0")
    return {
        "time for 10x the groups": ratio(call(many), call(small)),
        "time for 10x the rows a group": ratio(call(long), call(small)),
        "one tau for 2,000 groups, s": seconds(one_tau[1], 3),
        "the same for 10x the groups, ratio": ratio(*one_tau, 3),
        "pooling 30 participants of 40 trials, s": seconds(call(participants, pool="subj")),
    }


def threads() -> dict[str, float]:
    """Return what a second thread gives on 20,000 groups, beside what it gives to work that shares nothing."""
    many = simulated("exgauss", 20_000, 160)
    labelled = many.assign(cond=many.cond.map({0: "easy", 1: "hard"}))
    blocks = [np.random.default_rng(seed).standard_normal(10**6) for seed in range(8)]

    def apart(count: int) -> None:
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(special.log_ndtr, blocks))

    return {
        "two threads, CML": ratio(call(many), call(many, 2), 41),
        "two threads, CML with a text key": ratio(call(labelled), call(labelled, 2), 41),
        "two threads, QMP1": ratio(call(many, method="qmp"), call(many, 2, method="qmp"), 11),
        "two threads, one scipy function on separate arrays": ratio(partial(apart, 1), partial(apart, 2), 41),
    }


def memory() -> dict[str, float]:
    frame = simulated("exgauss", 125_000, 160)
    frames = {"": frame, ", with a text key": frame.assign(cond=frame.cond.map({0: "easy", 1: "hard"}))}
    peaks = {}
    for label, trials in frames.items():
        tracemalloc.start()
        trials.rt.fit(GROUPS, progress=False)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        peaks[f"extra peak memory at 20 million rows, in RT columns{label}"] = peak / frame["rt"].nbytes
    return peaks


def bootstrap() -> dict[str, float]:
    plain = seconds(call(simulated("exgauss", 2000, 160)), 15) / 2000
    fit = call(simulated("exgauss", 20, 160))()
    costs = {
        f"a {kind} replicate, in plain fits": seconds(partial(fit.bootstrap, 500, kind=kind), 3) / 10_000 / plain
        for kind in ("parametric", "nonparametric")
    }
    if not DATA.exists():
        return costs
    hsp = pd.read_csv(DATA / "psychometric" / "hsp.csv")
    ours = seconds(
        lambda: hsp.rt.fit_psychometric("Q", "k", "N", ["Obs", "Run"], log=True, n_jobs=1).bootstrap(1000).thresholds
    )
    cells = [(np.c_[g.k, g.N - g.k], sm.add_constant(np.log(g.Q.to_numpy()))) for _, g in hsp.groupby(["Obs", "Run"])]
    began = time.perf_counter()
    for counts, x in cells * 1000:
        sm.GLM(counts, x, sm.families.Binomial(sm.families.links.Probit())).fit()
    return costs | {
        "hsp with 1,000 replicates, s": ours,
        "times faster than 5,000 GLMs": (time.perf_counter() - began) / ours,
    }


def files() -> dict[str, float]:
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for groups in (600, 6000):
            simulated("exgauss", groups, 160).to_csv(path := Path(folder, "trials.csv"), index=False)
            times.append(seconds(partial(rtfit.read, path), 3))
    return {"reading 960,000 rows, s": times[1], "reading 10x the rows, ratio": times[1] / times[0]}


def start_up() -> dict[str, float]:
    code = "import rtfit; rtfit.fit([412, 455, 389, 530, 610, 478, 445, 720, 398, 502, 467, 940]).se"
    times = []
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode, so let Python keep that of the checkout too.
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}
        subprocess.run([sys.executable, "-c", "import rtfit"], env=environment, check=True)
        for _ in range(6):
            began = time.perf_counter()
            subprocess.run([sys.executable, "-W", "ignore", "-c", code], env=environment, check=True)
            times.append(time.perf_counter() - began)
    return {"first process ever, s": times[0], "a later process, s": min(times[1:])}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    for measure in (growth, threads, memory, bootstrap, files, start_up):
        if len(sys.argv) == 1 or measure.__name__ in sys.argv:
            show([{"measure": name, "value": value} for name, value in measure().items()])
