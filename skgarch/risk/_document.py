"""A report's parts, and their form as text and as HTML. Whatever users wrote stays text."""

from __future__ import annotations

import html
import math
import re
import textwrap
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any, NamedTuple

_WIDTH = 100  # of printed paragraphs


class Figure(NamedTuple):
    """A headline number."""

    title: str
    value: str
    remark: str = ""
    tone: str = ""  # "green", "yellow" or "red" marks it as a traffic light


class Column(NamedTuple):
    """A column of a table. Numbers are aligned to the right, and `bars` draws their size."""

    title: str
    cells: Sequence[str]
    numeric: bool = True
    bars: Sequence[float] | None = None
    optional: bool = False  # a narrow screen leaves it out


class Section(NamedTuple):
    """A heading, and whichever of the other parts it has, in this order."""

    title: str
    text: str = ""
    figures: Sequence[Figure] = ()
    picture: str = ""  # HTML that the library made
    table: Sequence[Column] = ()
    items: Sequence[str] = ()


class Document(NamedTuple):
    """A whole report."""

    title: str
    subtitle: str
    sections: Sequence[Section]


def money_format(size: float) -> Callable[[float], str]:
    """Write amounts with the decimals that give one of this size four digits."""
    decimals = min(max(3 - math.floor(math.log10(size)), 0), 10) if size > 0 else 0

    def write(value: float) -> str:
        return "n/a" if math.isnan(value) else f"{value:z,.{decimals}f}"

    return write


def counted(count: int, noun: str, plural: str = "s") -> str:
    """Write a number and its noun, such as "1 day" or "2 days"."""
    return f"{count:,} {noun}{'' if count == 1 else plural}"


def to_text(document: Document) -> str:
    """Lay a document out for a terminal."""
    parts = [f"{document.title}\n{_wrap(document.subtitle)}"]
    for section in document.sections:
        lines = [section.title] if section.title else []
        lines += [_wrap(section.text)] if section.text and not section.table else []
        if figures := section.figures:
            titles, values, remarks, _ = zip(*figures)
            columns = Column("", titles, False), Column("", values), Column("", remarks, False)
            lines += _text_table(columns)[1:]
        lines += _text_table(section.table)
        lines += [_wrap(item, "- ") for item in section.items]
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def to_fragment(document: Document) -> str:
    """Lay a document out as one element of HTML, with a style that touches nothing outside it."""
    style = resources.files(__package__).joinpath("_page.css").read_text("utf-8")
    head = _tag("h1", document.title) + _tag("p", document.subtitle)
    sections = "\n".join(map(_html_section, document.sections))
    # The last two classes keep notebooks from reading "$" in asset names as mathematics.
    classes = "skgarch-report tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}"><style>{style}</style><header>{head}</header>\n{sections}</div>'


def to_page(document: Document) -> str:
    """Lay a document out as a page that loads nothing else, and runs no script."""
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        f"<title>{html.escape(document.title)}</title>"
        "<style>body{margin:0} @page{margin:14mm}</style>"
        f"</head><body>{to_fragment(document)}</body></html>\n"
    )


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey, or that would break a line."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def _wrap(text: str, bullet: str = "") -> str:
    indents: dict[str, Any] = {"initial_indent": bullet, "subsequent_indent": " " * len(bullet)}
    return textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False, **indents)


def _text_table(columns: Sequence[Column]) -> list[str]:
    aligned = []
    for column in columns:
        cells = [column.title, *map(printable, column.cells)]
        width = max(map(len, cells))
        aligned.append(
            [cell.rjust(width) if column.numeric else cell.ljust(width) for cell in cells]
        )
    return ["  ".join(row).rstrip() for row in zip(*aligned)]


def _escape(text: str) -> str:
    """Make text safe for HTML, and keep each date on one line."""
    return re.sub(r"\d{4}-\d\d-\d\d", r"<time>\g<0></time>", html.escape(text))


def _tag(name: str, text: str, classes: str = "") -> str:
    attribute = f' class="{classes}"' if classes else ""
    return f"<{name}{attribute}>{_escape(text)}</{name}>" if text else ""


def _html_section(section: Section) -> str:
    figures = "".join(
        f'<div class="figure {each.tone}">{_tag("span", each.title)}{_tag("b", each.value)}'
        f"{_tag('small', each.remark)}</div>"
        for each in section.figures
    )
    items = "".join(_tag("li", item) for item in section.items)
    parts = [
        _tag("h2", section.title) + _tag("p", section.text),
        figures and f'<div class="figures">{figures}</div>',
        section.picture,
        _html_table(section.table) if section.table else "",
        items and f"<ul>{items}</ul>",
    ]
    is_long = bool(section.table) and len(section.table[0].cells) > 25
    return f'<section class="{"long" * (is_long or bool(items))}">{"".join(parts)}</section>'


def _html_table(columns: Sequence[Column]) -> str:
    rows: list[list[str]] = [[] for _ in range(len(columns[0].cells) + 1)]
    for column in columns:
        classes = " ".join(["number"] * column.numeric + ["optional"] * column.optional)
        rows[0].append(f'<th class="{classes}">{_escape(column.title)}</th>')
        for row, cell in zip(rows[1:], column.cells):
            row.append(f'<td class="{classes}">{_escape(cell)}</td>')
        if column.bars is not None:
            for row, bar in zip(rows, ["", *_bars(column.bars)]):
                row.append(f'<td class="bars optional">{bar}</td>')
    head, *body = (f"<tr>{''.join(row)}</tr>" for row in rows)
    table = f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
    return f'<div class="scroll">{table}</div>'


def _bars(values: Sequence[float]) -> list[str]:
    low, high = min(0.0, *values), max(0.0, *values)
    scale = 100 / ((high - low) or 1.0)
    return [
        f'<i class="{"below" * (value < 0)}" '
        f'style="margin-left:{scale * (min(value, 0) - low):.1f}%;'
        f'width:{scale * abs(value):.1f}%"></i>'
        for value in values
    ]
