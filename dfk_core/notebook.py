"""How results show in Jupyter."""

from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 20


def summary_html(text: str, *tables: "pd.DataFrame | None") -> str:
    """A result's summary and its tables, for a `_repr_html_` method. Users' text is escaped."""
    parts = [f'<pre style="white-space: pre-wrap">{escape(text)}</pre>']
    for table in tables:
        if table is not None:
            parts.append(table.to_html(max_rows=_MOST_ROWS, float_format="{:.5g}".format, border=0))
    # The classes keep MathJax from reading the text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
