"""Read a regression's formulas: fixed effects in the usual language, and random effects in lme4's notation."""

import itertools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from rtfit.arguments.messages import listing, show
from rtfit.arguments.parameters import by_parameter
from rtfit.core.data.options import Options
from rtfit.core.specification.parameters import Parametric

_QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")
_NAME = re.compile(r"`([^`]*)`|Q\(['\"](.*?)['\"]\)|'[^']*'|\"[^\"]*\"|(?<![\w.])([^\W\d][\w.]*)(\s*[(=](?!=))?")

#: What R would read otherwise, and what to write here.
_HABITS = {
    r"(\w\([^()]*|\{[^{}]*)\^": "write a power with **, as in I(x**2).",
    r"\b(as\.)?factor\(": "write C() for R's factor().",
    r"(^|\+)\s*\.\s*($|\+)": "name the columns, because '.' does not stand for all of them.",
}


class RandomTerm(NamedTuple):
    """What stands in one pair of brackets, for one grouping factor."""

    effects: str
    #: The columns whose combinations are the factor's levels.
    factor: tuple[str, ...]
    correlated: bool
    #: Terms of one factor that have the same tag are correlated, also across parameters.
    tag: str | None


class Predictor(NamedTuple):
    """One parameter's formula."""

    fixed: str
    random: tuple[RandomTerm, ...]


def parse_all(family: Parametric, options: Options, formulas: Any) -> dict[str, Predictor]:
    """Return the predictor of each free parameter, in the family's order."""
    if not isinstance(formulas, Mapping):
        example = f"{{{family.names[0] if family.shift is None else family.names[1]!r}: 'cond + (1 | subj)'}}"
        raise TypeError(
            f"The formulas must be a dict from parameters to text, such as {example}, not {show(formulas)}."
        )
    for name in {"pse", "threshold", "jnd", "width", "slope", "mean", "sd"} & {*formulas} - {*family.names}:
        raise ValueError(
            f"{name} follows from the parameters, so it has no formula. Give formulas for {listing(family.names)}, "
            f"and ask for it with means() or compare()."
        )
    given = by_parameter(family, "the formulas", formulas)
    found = {}
    for parameter in family.parameters:
        name = parameter.name
        if name in options.fixed:
            if name in given:
                raise ValueError(
                    f"{name} is fixed at {options.fixed[name]:g}, so it cannot have a formula too."
                    + f" Pass {name}='free'." * parameter.is_rate
                )
            continue
        found[name] = parse(name, given.get(name, "1"))
    if not found:
        raise ValueError("A regression needs a free parameter, and all are fixed.")
    return found


def parse(name: str, formula: Any) -> Predictor:
    """Part the random terms of the parameter's formula from the rest."""
    if not isinstance(formula, str) or not formula.strip():
        raise ValueError(f"The formula for {name} must be text, such as 'cond + (1 | subj)', not {show(formula)}.")
    *left, text = _split(formula, "~")
    if "".join(left).strip() not in ("", name):
        raise ValueError(f"The formula for {name} takes only what follows the ~, as in {text.strip()!r}.")
    for habit, advice in _HABITS.items():
        if re.search(habit, _QUOTED.sub("_", text)):
            raise ValueError(f"In the formula for {name}, {advice}")
    fixed = []
    random: list[RandomTerm] = []
    for part in map(str.strip, _split(text, "+")):
        inside = _split(part[1:-1], "|") if part[:1] + part[-1:] == "()" else []
        if len(inside) > 1:
            random += _random_terms(name, part, inside)
        elif "|" in _QUOTED.sub("", re.sub(r"\w\(.*\)|\{.*\}", "", part)):
            raise ValueError(
                f"In the formula for {name}, write each random term in brackets of its own, "
                "and add it with +, as in 'cond + (1 | subj)'."
            )
        else:
            fixed.append(part)
    return Predictor(" + ".join(fixed) or "1", tuple(random))


def names_in(text: str) -> list[str]:
    """Return what may be the names of columns in a formula. Those of functions and of keywords are left out."""
    found = [quoted or called or ("" if follows else plain) for quoted, called, plain, follows in _NAME.findall(text)]
    return list(dict.fromkeys(filter(None, found)))


def _random_terms(name: str, part: str, inside: list[str]) -> list[RandomTerm]:
    effects, *middle, factors = map(str.strip, inside)
    nested = [[each.strip().strip("`") for each in _split(level, ":")] for level in _split(factors, "/")]
    if len(middle) > 1 or not effects or not all(map(all, nested)):
        raise ValueError(f"In the formula for {name}, {part!r} is no random term like '(1 + cond | subj)'.")
    tag = middle[0] if middle and middle[0] else None
    return [RandomTerm(effects, tuple(factor), middle != [""], tag) for factor in itertools.accumulate(nested)]


def _split(text: str, sign: str) -> list[str]:
    """Split at each `sign` that lies outside all brackets and quotes."""
    masked = _QUOTED.sub(lambda found: "_" * len(found[0]), text)
    depths = itertools.accumulate((letter in "([{") - (letter in ")]}") for letter in masked)
    cuts = [
        place for place, (letter, depth) in enumerate(zip(masked, depths, strict=True)) if letter == sign and depth == 0
    ]
    return [text[start + 1 : end] for start, end in itertools.pairwise([-1, *cuts, len(text)])]
