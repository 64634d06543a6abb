"""False alarms and power of every test, as the rows of the table in docs/error-rates.md.

Name sections to run only those, as in ``python benchmarks/error_rates.py across shuffled``. All take about an hour.
"""

import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import real
from studies import CENTRES, GROUPS, participants, rejected, trials

import rtfit
from rtfit.inference import matching

#: With this many replicates, p < .05 has a chance of just 5%.
REPLICATES = 120
EFFECT = 1.3


def row(label: str, measure: Callable[[str], Any]) -> None:
    """Print the lowest and highest of each family's percentages."""
    cells = []
    for dist in CENTRES:
        found = np.atleast_1d(measure(dist))
        cells.append(" to ".join(f"{value:.1f}" for value in np.unique([found.min(), found.max()])))
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


def last(dist: str) -> str:
    return list(CENTRES[dist])[-1]


def fewer(dist: str, number: int) -> int:
    """The ex-Wald is slow."""
    return number // 2 if dist == "exwald" else number


def fit(frame: pd.DataFrame, groups: Any, dist: str, **options: Any) -> rtfit.Fit:
    return frame.rt.fit(groups, dist, progress=False, **options)


def with_effect(label: str, test: Callable[..., pd.Series]) -> None:
    """Print the power for the last parameter, and the false alarms on the others."""
    found = {dist: test(dist, effect={last(dist): EFFECT}) for dist in CENTRES}
    row(f"{label}, effect on another parameter", lambda dist: found[dist][list(CENTRES[dist])[:-1]])
    row(f"{label}, **power**", lambda dist: found[dist][last(dist)])


def across_test(
    dist: str, counts: Sequence[int], match: bool = True, options: dict[str, Any] | None = None, **design: Any
) -> pd.Series:
    result = fit(trials(dist, fewer(dist, 1000), counts, **design), GROUPS, dist, **options or {})
    return rejected(result.compare_across("cond", "subj", n=500, seed=0, match=match))


def across() -> None:
    for counts in ((20, 20), (40, 40), (160, 160), (40, 20), (120, 30)):
        row("`compare_across`, {} and {}".format(*counts), partial(across_test, counts=counts))
    unequal = partial(across_test, counts=(120, 30))
    row("The same, between participants", partial(unequal, between=True))
    row("The same, paired, `match=False`", partial(unequal, match=False))
    with_effect("120 and 30", unequal)
    row(
        "120 and 30, **power** with `match=False`", lambda d: unequal(d, match=False, effect={last(d): EFFECT})[last(d)]
    )
    with_effect("40 and 40", partial(across_test, counts=(40, 40)))


def trimmed() -> None:
    options = {"trim": {"by": ["study", "subj"], "mad": 3}}
    row("`compare_across`, 3 MADs trimmed, 120 and 30", partial(across_test, counts=(120, 30), options=options))
    with_effect("Trimmed, 40 and 40", partial(across_test, counts=(40, 40), options=options))


def anova_test(dist: str, effect: dict[str, float] | None = None) -> pd.DataFrame:
    frame = trials(dist, fewer(dist, 500), (120, 60, 30), effect=effect).assign(group=lambda rows: rows.subj < 12)
    studies = (fit(study, ["subj", "group", "cond"], dist) for _, study in frame.groupby("study"))
    return pd.concat([study.anova("subj") for study in studies], ignore_index=True)


def anova() -> None:
    matching._MOST = matching._FEWEST  # As few subsamples as the largest study gets.
    tables = {dist: anova_test(dist) for dist in CENTRES}
    for effect, label in (("cond", "within"), ("group", "between"), ("group:cond", "interaction")):
        row(f"`anova`, 120, 60 and 30, {label}", lambda d, e=effect: rejected(tables[d][tables[d].effect == e]))


def within_test(dist: str, counts: Sequence[int], kind: str = "parametric", **design: Any) -> pd.Series:
    result = fit(trials(dist, 1, counts, people=fewer(dist, 600), **design), GROUPS, dist)
    drawn = result.posterior(seed=0) if kind == "posterior" else result.bootstrap(REPLICATES, kind=kind, seed=0)
    return rejected(drawn.compare("cond"))


def within() -> None:
    for counts in ((20, 20), (80, 80), (120, 30)):
        row("`compare`, {} and {}".format(*counts), partial(within_test, counts=counts))
    with_effect("120 and 30", partial(within_test, counts=(120, 30)))
    for counts in ((40, 40), (120, 30)):
        row("Non-parametric, {} and {}".format(*counts), partial(within_test, counts=counts, kind="nonparametric"))


def posterior() -> None:
    test = partial(within_test, kind="posterior")
    for counts in ((20, 20), (80, 80), (120, 30)):
        row("`compare` on a posterior, {} and {}".format(*counts), partial(test, counts=counts))
    with_effect("120 and 30", partial(test, counts=(120, 30)))


def ratio_test(dist: str, n: int, studies: int, cells: int, factor: float = 1, p: str = "p") -> float:
    """Test whether the last parameter is the same in all of a study's cells, where the first has it times `factor`."""
    rng = np.random.default_rng(0)
    truth = participants(dist, fewer(dist, studies), cells, rng)
    truth[last(dist)] = truth.groupby("study")[last(dist)].transform("first") * np.where(truth.subj, 1, factor)
    frame = rtfit.simulate(truth, n, dist, resolution=1, seed=rng)
    fits = [fit(frame, GROUPS[:2], dist, shared=shared) for shared in ({last(dist): ["study"]}, None)]
    return 100 * (rtfit.lr_test(*fits, n=60 * (p == "p"))[p] < 0.05).mean()


def many_people_test(dist: str) -> float:
    """Test whether the last but one parameter is the same in each participant's two conditions."""
    name = list(CENTRES[dist])[-2]
    frame = trials(dist, fewer(dist, 100), (30, 30), people=100)
    fits = [fit(frame, GROUPS, dist, shared=shared) for shared in ({name: GROUPS[:2]}, None)]
    return 100 * (rtfit.lr_test(*fits, by="study", n=20).p < 0.05).mean()


def ratios() -> None:
    for n in (20, 160):
        row(f"`lr_test`, 2 cells of {n}", partial(ratio_test, n=n, studies=600, cells=2))
    row("2 cells of 160, **power**", partial(ratio_test, n=160, studies=200, cells=2, factor=EFFECT))
    row("`lr_test`, 30 cells of 40", partial(ratio_test, n=40, studies=300, cells=30))
    row("The same, `p_chi2`", partial(ratio_test, n=40, studies=300, cells=30, p="p_chi2"))
    row("`lr_test`, 100 participants, 30 and 30", many_people_test)


def goodness_test(dist: str, n: int, guesses: float = 0) -> pd.Series:
    frame = trials(dist, 1, [n], people=fewer(dist, 600))
    frame["rt"] = frame.rt.mask(frame.trial <= guesses * n, (frame.rt / 2).round())
    table = fit(frame, "subj", dist).goodness_of_fit(REPLICATES // 2, seed=0)
    return rejected(table.rename(columns={"test": "param"}))


def goodness() -> None:
    for n in (40, 160):
        row(f"`goodness_of_fit`, {n}", partial(goodness_test, n=n))
    row("40, **power** against 10% of RTs halved", partial(goodness_test, n=40, guesses=0.1))


def ranking_test(dist: str, n: int) -> pd.DataFrame:
    frame = trials(dist, 100, [n, n])
    rivals = [each for each in CENTRES if each != "exwald" or dist == "exwald"]
    table = rtfit.rank_fits([fit(frame, GROUPS, rival) for rival in rivals], by="study")
    return table.assign(true=table.model == dist, best=table.delta == 0)


def ranking() -> None:
    for n in (20, 40, 80, 160):
        tables = {dist: ranking_test(dist, n) for dist in CENTRES}
        row(f"`rank_fits`, {n}, a wrong `weight` over .99", lambda d, t=tables: len(t[d].query("weight > .99 & ~true")))
        row(f"{n}, a wrong `aic_weight` over .99", lambda d, t=tables: len(t[d].query("aic_weight > .99 & ~true")))
        row(f"{n}, **the true family first**", lambda d, t=tables: len(t[d].query("best & true")))


def shuffled_test(dist: str, frame: pd.DataFrame, shuffles: int) -> pd.Series:
    """Shuffle the conditions within each participant, which keeps their unequal counts."""
    rng = np.random.default_rng(0)
    frame = frame.sort_values("subj")
    person = pd.factorize(frame.subj)[0]
    tables = []
    for _ in range(fewer(dist, shuffles)):
        mixed = frame.assign(cond=frame.cond.to_numpy()[np.argsort(person + rng.random(len(frame)))])
        tables.append(fit(mixed, ["subj", "cond"], dist).compare_across("cond", "subj", n=500, seed=rng))
    return rejected(pd.concat(tables, ignore_index=True))


def shuffled() -> None:
    if not (sets := real()):
        return
    matching._MOST = matching._FEWEST
    stroop = sets["stroop"][0].query("condition == 'control'").dropna(subset="rt")
    stroop = stroop.rename(columns={"pno": "subj", "congruency": "cond"})[["subj", "cond", "rt"]]
    row("`compare_across`, Lin et al., shuffled", partial(shuffled_test, frame=stroop, shuffles=300))
    freeman = sets["fhch2010"][0].rename(columns={"id": "subj"})
    freeman = freeman.assign(cond=freeman.groupby("subj").cumcount() < 30)[["subj", "cond", "rt"]]
    row("Freeman et al., 30 trials against the rest", partial(shuffled_test, frame=freeman, shuffles=500))


def regression_test(counts: Sequence[int], studies: int, people: int) -> pd.DataFrame:
    """Test a condition and a sample that have no mean effect, where the condition's effect differs between people."""
    rng = np.random.default_rng(0)
    truth = participants("exgauss", studies, people, rng)
    parts = []
    for cond, n in enumerate(counts):
        own = truth.assign(mu=truth.mu + cond * rng.normal(0, 15, len(truth)), cond=cond)
        parts.append(
            rtfit.simulate(own.assign(tau=own.tau * rng.lognormal(0, 0.15 * cond, len(own))), n, resolution=1, seed=rng)
        )
    frame = pd.concat(parts).eval("sample = subj % 2")
    formula = "cond + sample + (1 + cond | subj)"
    return frame.rt.regress({"mu": formula, "sigma": "(1 | subj)", "tau": formula}, "study", progress=False).coef


def regression() -> None:
    """For the ex-Gaussian alone, so each row has the rates for mu and for tau."""
    for people, counts in ((20, (40, 40)), (30, (120, 30))):
        table = regression_test(counts, 1000, people)
        for term in ("cond", "sample"):
            print(people, counts, term, rejected(table[table.term == term]).round(1).to_dict(), flush=True)
    if sets := real():
        rng = np.random.default_rng(0)
        stroop = sets["stroop"][0].query("condition == 'control'").dropna(subset="rt")
        cells = [own for _, own in stroop.groupby("pno")]
        chosen = ((study, cells[i]) for study in range(400) for i in rng.choice(len(cells), 25, replace=False))
        frame = pd.concat(
            own.assign(study=study, cond=rng.permutation(own.congruency == "incongruent")) for study, own in chosen
        )
        formula = "cond + (1 + cond | pno)"
        table = frame.rt.regress({"mu": formula, "sigma": "(1 | pno)", "tau": formula}, "study", progress=False).coef
        print("Lin et al., shuffled", rejected(table[table.term != "Intercept"]).round(1).to_dict())


SECTIONS = (across, trimmed, shuffled, anova, within, posterior, ratios, goodness, ranking, regression)

if __name__ == "__main__":
    warnings.simplefilter("ignore", rtfit.FitWarning)
    for section in SECTIONS:
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
