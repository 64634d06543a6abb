"""numba's settings, and what compiling leaves behind."""

import gc
import os
import subprocess
import sys
import weakref

import numpy as np
import pandas as pd
import pytest
from scipy import special

import rtfit
from rtfit.core.runtime import compiling
from tests.helpers import ROOT, fit, trials


def run(code, **variables):
    environment = os.environ | variables
    return subprocess.run([sys.executable, "-c", code], env=environment, cwd=ROOT, capture_output=True, text=True)


def test_disabling_the_jit_is_refused_by_name():
    result = run("import rtfit; print('imported'); rtfit.fit([1, 2, 3, 5, 9])", NUMBA_DISABLE_JIT="1")
    assert (result.returncode, result.stdout.strip()) == (1, "imported")
    assert "RuntimeError: rtfit runs compiled code only, and NUMBA_DISABLE_JIT is set" in result.stderr


def test_the_processor_can_be_named():
    code = """
import re, rtfit
from rtfit.core.runtime import compiling
from rtfit.core.specification import terms
from rtfit.families import FAMILIES
print(len(re.findall("[yz]mm", compiling.assembly(terms.source(FAMILIES["gumbel"], terms.log_density, 1)))))
print(rtfit.distribution("gumbel", mu=0, sigma=1).logpdf(1.0))
"""
    registers, value = run(code, NUMBA_CPU_NAME="generic").stdout.split()
    assert int(registers) == 0
    assert float(value) == pytest.approx(-1 - np.exp(-1), rel=1e-14)


def fit_with_a_closure(kind):
    """Fit a function of one's own, and return a weak reference to an array that only that function holds."""
    held = np.zeros(1)
    if kind == "sigmoid":
        counts = pd.DataFrame({"x": range(1, 6), "k": [1, 4, 10, 16, 19]})
        counts.rt.fit_psychometric("x", "k", 20, fun=lambda x, m: special.ndtr(x - m + held[0]), start={"m": 3})
        return weakref.ref(held)
    own = rtfit.family(lambda x, m: -x / m - np.log(m) + held[0], {"m": (0, None)}, {"m": 500})
    dist = rtfit.mixture("gumbel", own) if kind == "mixture" else own
    fit(trials(subjects=1, n=10).rt, dist=dist, contaminant=kind == "contaminant", max_iterations=3).curves([500])
    return weakref.ref(held)


@pytest.mark.parametrize("kind", ["family", "contaminant", "mixture", "sigmoid"])
def test_a_users_function_is_freed_and_needs_no_new_engine(kind):
    fit_with_a_closure(kind)
    engines, held = len(compiling._engines), fit_with_a_closure(kind)
    gc.collect()
    assert held() is None
    assert len(compiling._engines) == engines
