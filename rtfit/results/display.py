"""A fit's summary, in a terminal and in a notebook."""

import html

import numpy as np
import pandas as pd

from rtfit.arguments.messages import count
from rtfit.core.formula.tabulated import distinct_rows
from rtfit.core.models.rt_model import RTModel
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
    data, choices = record.data, _choices(record)
    by = f" by {', '.join(map(str, data.keys.names))}" if data.keys.names else ""
    dropped = f" ({data.dropped.sum():,} left out)" if data.dropped.any() else ""
    lines = [
        f"{record.model.family.label} fit of {data.name}" + f" ({', '.join(choices)})" * bool(choices),
        f"{count(len(data.keys), 'group')}{by}, {count(int(data.n.sum()), 'trial')}{dropped}",
        "status: " + "; ".join(f"{number:,} {word}" for word, number in status_counts(record).items()),
    ]
    if (replicates := record.replicates) is not None:
        failed = f", {replicates.lost.sum():,} failed" if replicates.lost.any() else ""
        lines.append(
            f"bootstrap: {len(replicates.flags):,} {replicates.kind} replicates, seed {replicates.seed}{failed}"
        )
    return lines


def _choices(record: Record) -> list[str]:
    model, options, batch = record.model, record.model.options, record.data.batch
    choices = [options.method] if isinstance(model, RTModel) else ["log axis"] * record.psychometric.log
    choices += [f"{name} fixed at {value:g}" for name, value in options.fixed.items()]
    for name, over in options.shared.items():
        choices.append(f"one {name} per {', '.join(map(str, over))}" if over else f"one {name}")
    if options.truncate is not None:
        choices.append("truncated to {:g} to {:g}".format(*options.limits))
    if batch.censored:
        choices.append("censored")
    if options.penalty:
        choices.append("penalised")
    if isinstance(model, RTModel) and model.family.clean is not None:
        ranges = distinct_rows(batch.per_group["constants"])[0]
        choices.append("uniform from {:g} to {:g}".format(*ranges[0]) if len(ranges) == 1 else "a range for each group")
    if options.pool is not None:
        choices.append(f"pooled over {options.pool}")
    return choices


def _head(record: Record) -> tuple[pd.DataFrame, str]:
    total = len(record.data.keys)
    rows = np.arange(min(total, _SHOWN_ROWS))
    shown = record.estimates.take(rows)
    columns = dict(zip(record.names, shown.params.T, strict=True))
    head = record.data.keys.table({**columns, "n": record.data.n[rows], "status": status.words(shown.flags)}, rows)
    return head, f"... and {total - len(rows):,} more in .params" if total > len(rows) else ""


def _figure(value: float) -> str:
    return f"{value:.5g}"
