"""A regression's summary, in a terminal and in a notebook."""

import html
from typing import Any

import pandas as pd

from rtfit.arguments.messages import count
from rtfit.core.regression.rows import link_of
from rtfit.inference import regression_tests
from rtfit.results import regression_tables
from rtfit.results.regression_record import RegressionRecord

_SHOWN_ROWS = 40
_FORMATS: dict[Any, Any] = {
    "t": "{:.2f}".format,
    "df": "{:.1f}".format,
    "p": lambda p: "<0.001" if p < 0.001 else f"{p:.3f}",
}


class Text(str):
    """Text that a notebook shows as it is, without quotes."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def text(record: RegressionRecord) -> str:
    parts = ["\n".join(_headlines(record))]
    for title, table in _tables(record).items():
        parts.append(f"{title}\n{table.to_string(index=False, formatters=_FORMATS, float_format=_figure, na_rep='')}")
    return "\n\n".join(parts)


def page(record: RegressionRecord) -> str:
    title, *lines = map(html.escape, _headlines(record))
    tables = (
        f"<p>{name}</p>{table.to_html(index=False, formatters=_FORMATS, float_format=_figure, na_rep='', border=0)}"
        for name, table in _tables(record).items()
    )
    body = f"{'<br>'.join(lines)}</p>{''.join(tables)}"
    # The classes keep a notebook from reading dollar signs in labels as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{title}</strong><br>{body}</div>'


def _headlines(record: RegressionRecord) -> list[str]:
    data = record.data
    model = record.model
    choices = ", ".join(each for each in model.describe(data.batch) if each != "cml")
    lines = [
        f"{model.family.label} regression of {next(iter(record.responses.values()))}" + f" ({choices})" * bool(choices)
    ]
    for parameter in model.family.parameters:
        if parameter.name in record.predictors:
            link = link_of(parameter).name
            left = parameter.name if link == "identity" else f"{link}({parameter.name})"
            lines.append(f"  {left} ~ {record.formulas.get(parameter.name, '1')}")
    size = count(int(data.n.sum()), "trial") + f" ({data.dropped.sum():,} left out)" * bool(data.dropped.any())
    words = regression_tables.statuses(record)
    if len(words) > 1:
        counts = "; ".join(f"{number:,} {word}" for word, number in pd.Series(words).value_counts().items())
        return [
            *lines,
            f"{count(len(words), 'group')} by {', '.join(map(str, data.keys.names))}, {size}",
            f"status: {counts}",
        ]
    result = record.results[0]
    sizes = [size, *(f"{len(each.levels):,} levels of {each.name}" for each in result.factors)]
    return [
        *lines,
        ", ".join(sizes),
        f"log-likelihood {result.solution.loglik:.2f}, status: {words[0]}. {regression_tables.note(result)}".strip(),
    ]


def _tables(record: RegressionRecord) -> dict[str, pd.DataFrame]:
    tables = {
        "Fixed effects": regression_tests.coefficients(record, 0.95),
        "Random effects": regression_tables.random(record),
    }
    found = {}
    for title, table in tables.items():
        labels = table.select_dtypes(exclude="number")
        table = table.astype(dict.fromkeys(labels, object)).fillna(dict.fromkeys(labels, ""))
        if len(table):
            found[title + f" (the first {_SHOWN_ROWS} of {len(table):,})" * (len(table) > _SHOWN_ROWS)] = table.head(
                _SHOWN_ROWS
            )
    return found


def _figure(value: float) -> str:
    return f"{value:.4g}"
