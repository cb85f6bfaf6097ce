"""Documenting an option or an attribute once, in the class that declares it."""

from __future__ import annotations

import inspect
import re

_HEADING = re.compile(r"(?m)^([A-Z][\w ]+)\n-{3,}\n")
_INHERITED = ("Parameters", "Attributes")


def inherit_sections(docstring: str | None, of_bases: list[str | None]) -> str:
    """Add the parameters and attributes that the bases describe, and the docstring does not."""
    text, sections = _split(docstring)
    merged = {}
    for title in _INHERITED:
        entries: dict[str, str] = {}
        for each in (sections, *(_split(base)[1] for base in of_bases)):
            for entry in re.findall(r"(?m)^\S.*(?:\n .*)*", each.get(title, "")):
                entries.setdefault(entry.partition(" :")[0], entry)
        merged[title] = "\n".join(entries.values())
    merged |= {title: body for title, body in sections.items() if title not in merged}
    parts = [f"{title}\n{'-' * len(title)}\n{body}" for title, body in merged.items() if body]
    return "\n\n".join([text, *parts]) + "\n"


def _split(docstring: str | None) -> tuple[str, dict[str, str]]:
    """Split a docstring into the text before the first heading, and its sections by title."""
    text, *rest = (part.strip("\n") for part in _HEADING.split(inspect.cleandoc(docstring or "")))
    return text, dict(zip(rest[::2], rest[1::2]))
