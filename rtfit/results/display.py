"""A fit's summary, in a terminal and in a notebook."""

import html

import numpy as np
import pandas as pd

from rtfit.arguments.messages import count
from rtfit.core.optimisation import status
from rtfit.results.record import Record
from rtfit.results.report import status_counts

_SHOWN_ROWS = 10


def text(record: Record) -> str:
    head, more = _head(record)
    return "\n".join(filter(None, [*_headlines(record), head.to_string(index=False, float_format=_figure), more]))


def page(record: Record) -> str:
    head, more = _head(record)
    title, *lines = map(html.escape, _headlines(record))
    table = head.to_html(index=False, float_format=_figure, escape=True, border=0)
    # The classes keep a notebook from reading dollar signs in labels as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{title}</strong><br>{"<br>".join(lines)}</p>'
        f"{table}<p>{more}</p></div>"
    )


def _headlines(record: Record) -> list[str]:
    data = record.data
    choices = _choices(record)
    by = f" by {', '.join(map(str, data.keys.names))}" if data.keys.names else ""
    dropped = f" ({data.dropped.sum():,} left out)" if data.dropped.any() else ""
    lines = [
        f"{record.model.family.label} fit of {data.name}" + f" ({', '.join(choices)})" * bool(choices),
        f"{count(len(data.keys), 'group')}{by}, {count(int(data.n.sum()), 'trial')}{dropped}",
        "status: " + "; ".join(f"{number:,} {word}" for word, number in status_counts(record).items()),
    ]
    replicates = record.replicates
    if replicates is not None and record.is_posterior:
        lines.append(f"posterior: medians of {len(replicates.values):,} draws, seed {replicates.seed}")
    elif replicates is not None:
        failed = f", {replicates.lost.sum():,} failed" if replicates.lost.any() else ""
        lines.append(
            f"bootstrap: {len(replicates.flags):,} {replicates.kind} replicates, seed {replicates.seed}{failed}"
        )
    return lines


def _choices(record: Record) -> list[str]:
    pool = record.model.options.pool
    return record.model.describe(record.data.batch) + [f"pooled over {pool}"] * (pool is not None)


def _head(record: Record) -> tuple[pd.DataFrame, str]:
    total = len(record.data.keys)
    rows = np.arange(min(total, _SHOWN_ROWS))
    shown = record.estimates.take(rows)
    columns = dict(zip(record.names, shown.params.T, strict=True))
    head = record.data.keys.table({**columns, "n": record.data.n[rows], "status": status.words(shown.flags)}, rows)
    return head, f"... and {total - len(rows):,} more in .params" if total > len(rows) else ""


def _figure(value: float) -> str:
    return f"{value:.5g}"
