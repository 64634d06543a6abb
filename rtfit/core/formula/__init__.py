"""The vocabulary in which densities are written.

A formula is a plain Python function of `Jet` numbers. It runs once, and what it does to them is written down as
SIMD machine code that yields the formula's value, gradient and Hessian. So a formula cannot use ``if`` on a
value: it uses `where` or `cases`. To print its values or step through it, run it with `numpy_lanes.on_arrays`.
"""

from rtfit.core.formula.functions import exp, expm1, log, log1mexp, log1p, logaddexp, sqrt
from rtfit.core.formula.jets import Jet, cases, where
from rtfit.core.formula.tails import Tail

__all__ = ["Jet", "Tail", "cases", "exp", "expm1", "log", "log1mexp", "log1p", "logaddexp", "sqrt", "where"]
