"""A table of text, for the terminal, the report or a notebook. Users' text is never read as markup."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple


class Table(NamedTuple):
    """A table whose cells are text already."""

    heading: str
    caption: str
    head: list[str]
    body: list[list[str]]

    def to_text(self, left: int = 1) -> str:
        """Return the head and the body in columns: the first `left` aligned left, the others right."""
        widths = [max(map(len, column)) for column in zip(self.head, *self.body, strict=True)]
        lines = []
        for row in (self.head, ["-" * width for width in widths], *self.body):
            cells = [cell.ljust(width) for cell, width in zip(row[:left], widths[:left], strict=True)]
            cells += [cell.rjust(width) for cell, width in zip(row[left:], widths[left:], strict=True)]
            lines.append("  ".join(cells).rstrip())
        return "\n".join(lines)

    def to_html(self, left: int = 1) -> str:
        """Return the whole table as HTML for a notebook, with its columns aligned as in `to_text`."""
        heading = f"<p><strong>{escape(self.heading)}</strong></p>" if self.heading else ""
        head = f"<thead>{_html_row('th', self.head, left)}</thead>" if self.head else ""
        body = "".join(_html_row("td", row, left) for row in self.body)
        table = _without_formulas(f"{heading}<table>{head}<tbody>{body}</tbody></table>")
        return table + paragraphs(self.caption.splitlines())


def paragraphs(sentences: Sequence[str]) -> str:
    """Return each sentence as an HTML paragraph for a notebook."""
    return _without_formulas("".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)) if sentences else ""


def _html_row(tag: str, cells: Sequence[str], left: int) -> str:
    html = [f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells[:left]]
    html += [f"<{tag}>{escape(cell)}</{tag}>" for cell in cells[left:]]
    return f"<tr>{''.join(html)}</tr>"


def _without_formulas(html: str) -> str:
    """Keep a notebook from reading the text between two dollar signs as a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
