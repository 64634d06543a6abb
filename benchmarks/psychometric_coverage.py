"""Coverage of psychometric intervals, with overdispersion and with pooling, on simulated observers.

The sigmoid is a normal one, tested at six levels from -2 to 2. A missing interval is a miss.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import show
from scipy import special

import rtfit

LEVELS = np.linspace(-2, 2, 6)
#: For each kind of study: its observers, its truth, and the keywords of its fit.
STUDIES: dict[str, tuple[int, dict[str, float], dict[str, Any]]] = {
    "10 observers": (10, {}, {}),
    "30 observers": (30, {}, {}),
    "steep": (20, {"sigma": 0.37}, {}),
    "very steep": (20, {"sigma": 0.14}, {}),
    "forced choice": (20, {"guess": 0.5, "lapse": 0.02}, {"guess": 0.5, "lapse": 0.02}),
    "free lapse": (20, {"lapse": 0.03}, {"lapse": "free"}),
    "free guess and lapse": (20, {"guess": 0.03, "lapse": 0.03}, {"guess": "free", "lapse": "free"}),
    "free guess of 0.25": (20, {"guess": 0.25}, {"guess": "free"}),
    "overdispersed": (20, {"eta": 0.2}, {"overdispersion": True}),
}


def observers(truth: pd.DataFrame, n: int, rng: np.random.Generator, blocks: int = 1) -> pd.DataFrame:
    rows = truth.merge(pd.DataFrame({"x": LEVELS.repeat(blocks)}), how="cross")
    guess, lapse = rows.get("guess", 0), rows.get("lapse", 0)
    p = guess + (1 - guess - lapse) * special.ndtr((rows.x - rows.mu) / rows.sigma)
    if "eta" in rows:
        precision, p = 1 / rows.eta**2 - 1, p.clip(1e-12, 1 - 1e-12)
        p = rng.beta(p * precision, (1 - p) * precision)
    return rows.assign(k=rng.binomial(n, p), n=n)


def covered(table: pd.DataFrame, truth: Any) -> float:
    return 100 * ((table.ci_low <= truth) & (truth <= table.ci_high)).mean()


def overdispersion(count: int = 1000) -> None:
    rng = np.random.default_rng(0)
    rows = []
    for blocks, n, eta in ((1, 40, 0.2), (4, 40, 0.2), (1, 10, 0.0)):
        truth = pd.DataFrame({"g": range(count), "mu": 0.0, "sigma": 1.0} | ({"eta": eta} if eta else {}))
        frame = observers(truth, n, rng, blocks)
        plain, fit = (frame.rt.fit_psychometric("x", "k", "n", "g", overdispersion=each) for each in (False, True))
        row = {"blocks": 6 * blocks, "n": n, "eta": eta, "mean eta": fit.params.eta.mean()}
        row["lr_test"] = 100 * (rtfit.lr_test(plain, fit).p < 0.05).mean()
        for name, each in (("binomial ", plain), ("", fit)):
            row |= {name + kind: covered(each.tidy(interval=kind, params="pse"), 0) for kind in ("wald", "profile")}
        for kind in ("parametric", "nonparametric"):
            row[kind] = covered(fit.bootstrap(200, kind=kind, seed=0, progress=False).tidy(params="pse"), 0)
        rows.append(row)
    show(rows)


def pooling(studies: int = 100, bootstrapped: int = 30) -> None:
    rng = np.random.default_rng(0)
    rows = []
    for label, (members, values, keywords) in STUDIES.items():
        truth = pd.MultiIndex.from_product([range(studies), range(members)], names=["study", "subj"]).to_frame(False)
        truth = truth.assign(**{"sigma": 1.0} | values, mu=rng.normal(0, 0.4, len(truth)))
        truth["sigma"] *= rng.lognormal(0, 0.3, len(truth))
        frame = observers(truth, 10, rng)
        separate, pooled = (
            frame.rt.fit_psychometric("x", "k", "n", ["study", "subj"], pool=pool, **keywords)
            for pool in (None, "subj")
        )
        ok = separate.stats.status == "ok"
        row = {"study": label, "ok": 100 * ok.mean(), "pooled ok": 100 * (pooled.stats.status == "ok").mean()}
        for name, true, scale in (("pse", truth.mu, np.asarray), ("jnd", truth.sigma * special.ndtri(0.75), np.log)):
            alone, shrunken = (fit.tidy(params=name) for fit in (separate, pooled))
            errors = [np.sqrt(np.mean((scale(each.estimate) - scale(true))[ok] ** 2)) for each in (shrunken, alone)]
            row |= {f"{name} rmse": errors[0] / errors[1], f"{name} separate": covered(alone, true)}
            row[f"{name} pooled"] = covered(shrunken, true)
        rows.append(row)
        if label == "10 observers":
            some = frame[frame.study < bootstrapped].rt.fit_psychometric("x", "k", "n", ["study", "subj"], pool="subj")
            table = some.bootstrap(200, seed=0, progress=False).tidy(params=["mu", "sigma"])
            true = truth.loc[truth.study < bootstrapped, ["mu", "sigma"]].to_numpy().ravel()
            print(f"Bootstrap coverage of mu and sigma, 10 observers: {covered(table, true):.1f}")
    show(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rtfit.FitWarning)
    pooling()
    overdispersion()
