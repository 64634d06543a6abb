"""One group's design: each parameter's matrix, and the grouping factors with their effects."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rtfit.arguments import formulas
from rtfit.arguments.formulas import Predictor
from rtfit.core.regression.design import Factor
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.frames.groups import Keys
from rtfit.frames.matrices import MOST_COEFFICIENTS, MOST_ENTRIES, DesignError, Matrix

#: The most effects for each level of all factors together, and the most of all factors but the largest.
MOST_EFFECTS_A_ROW, MOST_CROSSED_EFFECTS = 24, 8000


class Grouping(NamedTuple):
    """A grouping factor as the user knows it."""

    columns: tuple[str, ...]
    levels: Keys
    #: The parameter and the term of each of a level's effects, and the matrices that they come from, in that order.
    effects: list[tuple[str, str]]
    matrices: list[Matrix]
    factor: Factor

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    def codes_of(self, rows: pd.DataFrame) -> Ints:
        """Return the level of each of these rows, or -1 for one that the fit has not seen."""
        known, new = (
            pd.MultiIndex.from_frame(each[list(self.columns)].astype(object)) for each in (self.levels.frame, rows)
        )
        return np.asarray(known.get_indexer(new))


class Design:
    """The matrices of the predictors for some `rows`. The `groupings` come with the largest first."""

    def __init__(self, predictors: Mapping[str, Predictor], rows: pd.DataFrame) -> None:
        self.rows = rows.apply(_without_unused_levels) if rows.shape[1] else rows
        self._made: dict[str, Matrix] = {}
        self.fixed = {name: self._matrix(each.fixed, name) for name, each in predictors.items()}
        #: The parameter and the term of each coefficient.
        self.coefficients = [(name, term) for name, matrix in self.fixed.items() for term in matrix.names]
        factors = dict.fromkeys(term.factor for each in predictors.values() for term in each.random)
        groupings = [self._grouping(columns, predictors) for columns in factors]
        self.groupings = sorted(groupings, key=lambda each: -len(each.levels) * len(each.effects))
        self._check_size()

    def for_core(self) -> tuple[list[Floats], list[Factor]]:
        """Return the matrices and the factors, as `solving.solve` takes them."""
        return [matrix.values for matrix in self.fixed.values()], [grouping.factor for grouping in self.groupings]

    def places(self, name: str) -> Ints:
        """Return where a parameter's coefficients are among all."""
        return np.flatnonzero([owner == name for owner, _ in self.coefficients])

    def missing_slopes(self) -> list[tuple[str, str, str]]:
        """Return the parameter, the term and the factor of each fixed term that lacks a random slope it could have."""
        found = []
        for grouping in self.groupings:
            codes = grouping.factor.codes
            for place, (name, matrix) in enumerate(self.fixed.items()):
                own = grouping.factor.columns[grouping.factor.parameters == place].T
                for term, columns in matrix.terms.items():
                    variables = {*formulas.names_in(term)} & {*matrix.variables}
                    # In (1 | subj:cond), the intercepts do a slope's work.
                    covered = any(
                        variables | {*grouping.columns} <= {*other.columns} and place in other.factor.parameters
                        for other in self.groupings
                    )
                    is_own = bool(variables & {*grouping.columns})
                    if not (covered or is_own) and _varies_within(matrix.values[:, columns], own, codes):
                        found.append((name, term, grouping.name))
        return found

    def ids_as_covariates(self) -> list[str]:
        """Return the grouping factors' columns that a fixed effect takes for numbers."""
        ids = {name for grouping in self.groupings for name in grouping.columns}
        return sorted(
            ids & {name for each in self.fixed.values() for name in each.variables if name not in each.categorical}
        )

    def _matrix(self, text: str, owner: str) -> Matrix:
        if text not in self._made:
            self._made[text] = Matrix(text, self.rows, owner)
        return self._made[text]

    def _grouping(self, columns: tuple[str, ...], predictors: Mapping[str, Predictor]) -> Grouping:
        name = ":".join(columns)
        levels, codes = Keys(self.rows[list(columns)]).regroup(columns)
        if len(levels) < 2:
            raise DesignError(f"{name!r} has only one level, so it can have no random effects.")
        blocks: dict[Any, list[tuple[int, str, Matrix]]] = {}
        for place, (parameter, predictor) in enumerate(predictors.items()):
            for number, term in enumerate(predictor.random):
                if term.factor == columns:
                    key = term.tag or (place, number, term.correlated)
                    blocks.setdefault(key, []).append((place, parameter, self._matrix(term.effects, parameter)))
        effects, matrices, parameters, labels = [], [], [], [0]
        for key, members in blocks.items():
            is_correlated = isinstance(key, str) or key[2]
            for place, parameter, matrix in members:
                matrices.append(matrix)
                for term_name in matrix.names:
                    if (parameter, term_name) in effects:
                        raise ValueError(
                            f"The formula for {parameter} has two random {term_name} effects of {name!r}. "
                            f"Write a further term without its intercept, as in '(0 + x | {name})'."
                        )
                    effects.append((parameter, term_name))
                    parameters.append(place)
                    labels.append(labels[-1] + (not is_correlated))
            labels[-1] += 1
        values = np.hstack([matrix.values for matrix in matrices]).T
        return Grouping(
            columns, levels, effects, matrices, Factor(codes, values, np.array(parameters), _numbered(labels[:-1]))
        )

    def _check_size(self) -> None:
        size = len(self.coefficients)
        effects = sum(len(each.effects) for each in self.groupings)
        crossed = sum(len(each.effects) * len(each.levels) for each in self.groupings[1:])
        limits = {
            "fixed coefficients": (size, MOST_COEFFICIENTS),
            "rows times fixed coefficients": (size * len(self.rows), MOST_ENTRIES),
            "random effects in each row": (effects, MOST_EFFECTS_A_ROW),
            "rows times the square of the random effects in each": (
                effects**2 * len(self.rows) * (crossed > 0),
                MOST_ENTRIES,
            ),
            "random effects outside the largest factor": (crossed, MOST_CROSSED_EFFECTS),
        }
        for what, (number, most) in limits.items():
            if number > most:
                raise ValueError(
                    f"This model has {number:,} {what}, and the limit is {most:,}. "
                    "Simplify it, or split the data with groups=."
                )


def _numbered(labels: list[int]) -> Ints:
    return np.unique(labels, return_inverse=True)[1]


def _without_unused_levels(series: pd.Series) -> pd.Series:
    return series.cat.remove_unused_categories() if isinstance(series.dtype, pd.CategoricalDtype) else series


def _varies_within(values: Floats, slopes: Floats, codes: Ints) -> bool:
    """Return whether the columns of `values` vary within most levels, in a way that those of `slopes` do not."""
    sizes = np.bincount(codes)

    def within(matrix: Floats) -> Floats:
        means = np.array([np.bincount(codes, column) / sizes for column in matrix.T]).reshape(-1, len(sizes))
        return matrix - means.T[codes]

    deviations = within(values)
    if not (np.bincount(codes, np.abs(deviations).sum(axis=1)) > 1e-9 * np.abs(values).max()).mean() > 0.5:
        return False
    # An interaction with what is constant in a level needs no slope of its own, so each level is taken alone.
    spanned = within(slopes)
    for level in np.flatnonzero(sizes > 1)[:: max(1, len(sizes) // 20)]:
        own, others = deviations[codes == level], spanned[codes == level]
        left = own - others @ np.linalg.lstsq(others, own, rcond=None)[0] if others.size else own
        if np.abs(left).max() > 1e-7 * np.abs(values).max():
            return True
    return False
