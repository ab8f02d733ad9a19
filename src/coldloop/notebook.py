"""HTML tables, for the reports and for `_repr_html_`, by which a result shows in a notebook."""

from collections.abc import Iterable
from html import escape
from itertools import islice

Rows = Iterable[Iterable[object]]

# Jupyter typesets what stands between dollar signs as mathematics, except inside these classes.
_TABLE = '<table class="tex2jax_ignore mathjax_ignore">'


def html_table(header: Iterable[object], rows: Rows) -> str:
    """A table with a heading over each column. Every cell is escaped, so text stays text.

    Args:
        header: The columns' headings.
        rows: The cells of each row. A float shows six significant digits, and None shows as a dash.
    """
    headings = "".join(_cell("th", heading) for heading in header)
    body = "".join("<tr>" + "".join(_cell("td", value) for value in row) + "</tr>" for row in rows)
    return f"{_TABLE}<thead><tr>{headings}</tr></thead><tbody>{body}</tbody></table>"


def html_top(header: Iterable[object], rows: Rows, most: int, whole: str = "") -> str:
    """As `html_table`, with only the first `most` rows. The others are counted.

    `whole` is a clause that tells the reader where to find them all.
    """
    rows = iter(rows)
    table = html_table(header, islice(rows, most))
    if more := sum(1 for _ in rows):
        count = f"The first {most} of {most + more}"
        table += _cell("p", f"{count}; {whole}." if whole else f"{count}.")
    return table


def html_texts(heading: str, texts: Iterable[str]) -> str:
    """A table of one column, such as warnings. With no texts it is left out."""
    rows = [[text] for text in texts]
    return html_table([heading], rows) if rows else ""


def html_figures(title: str, pairs: Iterable[tuple[object, object]]) -> str:
    """A table with a row for each figure. The title and every cell are escaped.

    Args:
        title: The table's caption.
        pairs: Each figure's name and value. Values show as in `html_table`.
    """
    body = "".join(f"<tr>{_cell('th', name)}{_cell('td', value)}</tr>" for name, value in pairs)
    return f"{_TABLE}{_cell('caption', title)}<tbody>{body}</tbody></table>"


def _cell(tag: str, value: object) -> str:
    if value is None:
        text = "\N{EN DASH}"
    elif isinstance(value, float):
        text = f"{value:.6g}"
    else:
        text = str(value)
    return f"<{tag}>{escape(text)}</{tag}>"
