"""Differences between the levels of a factor, across participants."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rtfit.arguments import checks
from rtfit.arguments.messages import count, show, warn
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.inference import bootstrap, cautions, design, matching
from rtfit.inference.cells import Cells
from rtfit.inference.matching import Request
from rtfit.inference.pairs import BLOCK, Comparison, about_floor, pairs_of, result_columns
from rtfit.results.record import Record

_FEW_PARTICIPANTS = 8
_COLUMNS = ("difference", "ci_low", "ci_high", "p", "mean1", "mean2", "t", "df", "d")


class _Contrast(NamedTuple):
    """The groups at two levels. If they are paired, the same participants stand in the same places."""

    first: Ints
    second: Ints
    paired: bool


def compare(
    cells: Cells, factor: Any, over: Any, paired: Any, level: Any, n: Any, seed: Any, adjust: Any
) -> Comparison:
    """Compare the levels' means over participants, by a bootstrap-t that resamples the participants."""
    record = cells.record
    keys = record.data.keys
    keys.check_factor(factor, [design.participant_column(keys, over)])
    level = checks.level(level)
    n = checks.whole("n (the number of resamples)", n, 2)
    paired = None if paired is None else checks.flag("paired", paired)
    rng = np.random.default_rng(checks.seed(seed))
    cells.check_factors([factor], over)
    conditions, condition_of = keys.regroup(keys.others(over))
    context, levels, first, second = pairs_of(conditions, factor)
    members = np.split(np.argsort(condition_of, kind="stable"), np.cumsum(np.bincount(condition_of))[:-1])
    contrasts = _contrasts(
        cells, [(members[a], members[b]) for a, b in zip(first, second, strict=True)], factor, over, paired
    )

    requests = [_request(record, contrast) for contrast in contrasts]
    found = cells.at(requests, [[contrast.first, contrast.second] for contrast in contrasts])
    table = np.full((len(_COLUMNS), len(contrasts), len(cells.names)), np.nan)
    sizes = np.zeros((2, *table.shape[1:]), int)
    dominated = np.zeros(table.shape[1:], bool)
    for row, (contrast, matched) in enumerate(zip(contrasts, found, strict=True)):
        least = matching.least_variances(np.split(matched.variances, [len(contrast.first)]))
        for columns, earlier, later in _known(contrast, matched.values):
            sizes[:, row, columns] = [[len(earlier)], [len(later)]]
            if min(len(earlier), len(later)) >= 2:
                table[:, row, columns] = _test(earlier, later, least[:, columns], contrast.paired, n, level, rng)
                scores = later - earlier if contrast.paired else np.vstack([earlier, later])
                dominated[row, columns] = cautions.dominated(scores)

    results = dict(zip(_COLUMNS, table, strict=True))
    cells.lines += cautions.spillover(cells, results["t"], results["df"])
    cells.lines += cautions.about_dominated(cells, np.count_nonzero(dominated & (results["p"] > 0.05), axis=0) > 0)
    if few := int((sizes.min(axis=(0, 2)) < _FEW_PARTICIPANTS).sum()):
        cells.lines.append(
            f"{count(few, 'comparison')} had fewer than {_FEW_PARTICIPANTS} participants a level, too few to trust "
            "resampling. anova() assumes a normal distribution instead."
        )
    designs = np.array(["paired" if contrast.paired else "unpaired" for contrast in contrasts], object)
    reduced = [cells.matches and bool((request.sizes < record.data.n[request.groups]).any()) for request in requests]
    result = result_columns(table[:4], adjust) | {"n1": sizes[0], "n2": sizes[1]}
    warn(cells.lines + about_floor(result, 1 / (n + 1), "Raise n."))
    result["design"] = designs.repeat(len(cells.names))
    result |= {name: results[name] for name in _COLUMNS[4:]}
    result["matched"] = np.repeat(reduced, len(cells.names))
    return Comparison(context, levels, cells.names, result, np.zeros(len(contrasts), bool))


def _contrasts(
    cells: Cells, sides: list[tuple[Ints, Ints]], factor: Hashable, over: Hashable, paired: bool | None
) -> list[_Contrast]:
    """Pair the groups where the design is paired, and leave out those that cannot take part."""
    person = cells.record.data.keys.regroup([over])[1]
    contrasts = []
    for first, second in sides:
        is_paired = bool(np.isin(person[first], person[second]).any())
        if paired and not is_paired:
            raise ValueError(f"paired=True, but no {show(over)} has both of two levels of {show(factor)}.")
        a, b = (groups[cells.fitted[groups]] for groups in (first, second))
        if is_paired and paired is not False:
            _, in_a, in_b = np.intersect1d(person[a], person[b], return_indices=True)
            a, b = a[in_a], b[in_b]
        contrasts.append(_Contrast(a, b, is_paired and paired is not False))
    cells.leave_out(np.flatnonzero(~cells.fitted), "with no estimates")
    unused = [
        np.setdiff1d(np.concatenate(side), np.concatenate(each[:2]))
        for side, each in zip(sides, contrasts, strict=True)
    ]
    single = np.unique(np.concatenate(unused))
    hint = " (if the levels have different people, pass paired=False)" * (paired is None)
    cells.leave_out(single[cells.fitted[single]], f"with no partner in a paired design{hint}")
    if paired is False:
        cells.check_ids(over, [factor])
    if paired is None:
        pairs = [(contrast.first, contrast.second) for contrast in contrasts if contrast.paired]
        cells.lines += design.pairing_doubt(cells.record, factor, over, pairs, "paired=False; if not, paired=True")
    return contrasts


def _request(record: Record, contrast: _Contrast) -> Request:
    sizes = [record.data.n[contrast.first], record.data.n[contrast.second]]
    sizes = [np.minimum(*sizes)] * 2 if contrast.paired else matching.common_sizes(sizes)
    return Request(np.concatenate(contrast[:2]), np.concatenate(sizes))


def _known(contrast: _Contrast, values: Floats) -> Iterator[tuple[Bools, Floats, Floats]]:
    """Yield each set of quantities that the same groups can speak to, with those groups' values at both levels."""
    if len(values) == 0:
        return
    masks, mask_of = np.unique(~np.isnan(values), axis=1, return_inverse=True)
    for index, mask in enumerate(masks.T):
        columns = mask_of.ravel() == index
        earlier, later = np.split(values[:, columns], [len(contrast.first)])
        in_earlier, in_later = np.split(mask, [len(contrast.first)])
        if contrast.paired:
            in_earlier = in_later = in_earlier & in_later
        yield columns, earlier[in_earlier], later[in_later]


def _test(
    earlier: Floats, later: Floats, least: Floats, paired: bool, n: int, level: float, rng: np.random.Generator
) -> list[Floats]:
    """Return the `_COLUMNS` for (N, Q) values at each level, which have at `least` these (2, Q) variances."""
    samples: list[Floats] = [later - earlier] if paired else [later, -earlier]
    counts = np.array([[len(sample)] for sample in samples])
    variances = np.array([sample.var(axis=0, ddof=1) for sample in samples])
    difference = later.mean(axis=0) - earlier.mean(axis=0)
    variances = np.maximum(variances, least.sum(axis=0) if paired else least[::-1])
    se = np.sqrt((variances / counts).sum(axis=0))
    se = np.where(se > 1e-13 * np.abs(later).max(axis=0), se, np.nan)  # A constant differs by rounding error only.
    ratios = _resampled_t(samples, difference, n, rng)
    with np.errstate(all="ignore"):
        margin = se * np.quantile(ratios, level, axis=0, method="higher")
        t = difference / se
        df = se**4 / ((variances / counts) ** 2 / (counts - 1)).sum(axis=0)  # Welch's, which for pairs is N - 1.
        d = difference / np.sqrt(np.average(variances, axis=0, weights=counts[:, 0] - 1))
    p = bootstrap.exceedance(ratios, np.abs(t))
    means = [earlier.mean(axis=0), later.mean(axis=0)]
    return [difference, difference - margin, difference + margin, p, *means, t, df.round(9), d + 0 * se]


def _resampled_t(samples: list[Floats], difference: Floats, n: int, rng: np.random.Generator) -> Floats:
    """Return (n, Q): how many of its own standard errors each resample lies from the observed `difference`."""
    step = max(1, BLOCK // sum(sample.size for sample in samples))
    blocks = []
    for start in range(0, n, step):
        drawn = [sample[rng.integers(len(sample), size=(min(step, n - start), len(sample)))] for sample in samples]
        variance = sum(each.var(axis=1, ddof=1) / each.shape[1] for each in drawn)
        with np.errstate(all="ignore"):
            blocks.append(np.abs(sum(each.mean(axis=1) for each in drawn) - difference) / np.sqrt(variance))
    return np.nan_to_num(np.concatenate(blocks), nan=0.0, posinf=np.inf)
