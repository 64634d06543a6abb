"""Set `anova` beside R's afex, which has to be installed, on unbalanced simulated designs and on real data."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import real
from studies import trials

import rtfit

SCRIPT = """
given <- commandArgs(TRUE)
factors <- function(text) if (text == "-") NULL else strsplit(text, ",")[[1]]
model <- suppressMessages(afex::aov_ez("subj", "tau", read.csv(given[1]), factors(given[2]), factors(given[3])))
write.csv(suppressWarnings(anova(model, correction = "GG", es = "pes")), given[1])
"""
COLUMNS = {"F": "F", "num Df": "df1", "den Df": "df2", "Pr(>F)": "p", "pes": "eta2"}


def check(label: str, frame: pd.DataFrame, between: list[str], within: list[str]) -> None:
    fit = frame.rt.fit(["subj", *between, *within])
    ours = fit.anova("subj", params="tau", match=False).set_index("effect")
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "anova.R"), Path(folder, "table.csv")
        script.write_text(SCRIPT)
        fit.params.astype(dict.fromkeys(fit.groups, str)).to_csv(table)
        subprocess.run(["Rscript", script, table, ",".join(between) or "-", ",".join(within) or "-"], check=True)
        theirs = pd.read_csv(table, index_col=0).rename(columns=COLUMNS)[list(COLUMNS.values())]
    assert list(ours.index) == list(theirs.index)
    gap = np.abs(ours[theirs.columns] / theirs - 1).max(axis=None)
    print(f"{label}: {len(ours)} effects, largest relative gap {gap:.1e}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rtfit.FitWarning)
    frame = trials("exgauss", 1, [60] * 12, people=41, effect={"tau": 1.4})
    frame = frame.assign(a=frame.cond // 3, b=frame.cond % 3, age=frame.subj % 5 % 3, sex=frame.subj < 15)
    check("within, 4 x 3", frame, [], ["a", "b"])
    check("between, 3 x 2", frame, ["age", "sex"], [])
    check("mixed, 3 x 2 x 4 x 3", frame, ["age", "sex"], ["a", "b"])
    if sets := real():
        check("Freeman et al.", sets["fhch2010"][0].rename(columns={"id": "subj"}), ["task"], ["stimulus", "length"])
