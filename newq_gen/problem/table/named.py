"""The layouts of a grid whose header has the wanted headings."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence

from .cells import COMMENT_MARKS, Cell, as_texts, is_comment, is_number
from .grid import Grid, Row
from .layout import TableLayout, sample_of
from .names import heading_or_number, match_headings, match_or_count, mentions
from .printed import aligned_headings
from .text import TextGrid

# What may stand before the first heading: a comment mark, or words such as "Data:", "VARIABLES =" and "#! FIELDS".
_MARK = re.compile(rf"\s*[{''.join(COMMENT_MARKS)}]+\s*")
LEADING_WORDS = re.compile(r"[^:=]{1,40}[:=]\s*|#!?\s?[A-Z]+\s+")
_TITLE = re.compile(r"\S+ (vs\.?|versus|against) \S+")


def named_layouts(grid: Grid, head: Sequence[Row], wanted: Mapping[str, str]) -> list[TableLayout]:
    """Every row with the wanted headings, down to the first numbers below one of them."""
    layouts: list[TableLayout] = []
    latest: list[TableLayout] = []
    spelt = [heading for heading in wanted.values() if not heading.isdecimal()]
    for index, (line, cells) in enumerate(head):
        if not is_comment(cells) and any(layout.explains(cells) for layout in latest):
            break
        if not mentions(spelt, "".join(as_texts(cells))):
            continue
        proposed = []
        for headings, lead in spellings(grid, cells):
            if len(found := match_or_count(wanted, headings)) == len(wanted):
                sample, doubt = sample_of(head[index + 1 :]), heading_or_number(wanted, headings, found)
                if _TITLE.fullmatch(" ".join(headings)) and not grid.shows_gaps:
                    doubt = f"{grid.place(line)} reads like a title, but was taken for the header"
                proposed.append(TableLayout(grid, line, headings, found, lead, sample, doubt))
        proposed += _printed(grid, line, head[index + 1 :], wanted) if not is_comment(cells) else []
        layouts += proposed
        latest = [*proposed, *(layout.labelled for layout in proposed if layout.labelled)] or latest
    return layouts


def _printed(grid: Grid, line: int, below: Sequence[Row], wanted: Mapping[str, str]) -> list[TableLayout]:
    if not isinstance(grid, TextGrid) or grid.delimiter != " ":
        return []
    blank = TableLayout(grid, line, [], {}, "", sample_of(below), is_printed=True)
    header, *rows = grid.written([line, *(line for line, _ in blank.numeric_rows)])
    headings = aligned_headings(header, rows) or []
    found = match_headings(wanted, headings)
    return [dataclasses.replace(blank, headings=headings, found=found)] if len(found) == len(wanted) else []


def spellings(grid: Grid, cells: Sequence[Cell]) -> Iterator[tuple[list[str], str]]:
    """The headings that a row may hold, each time with what stands before them."""
    texts = as_texts(cells)
    if all(map(is_number, texts)):
        return
    if grid.shows_gaps or not is_comment(cells):  # a mark may belong to the heading, as in "% yield"
        yield from ((headings, "#" * is_comment(cells)) for headings in _with_units(grid, texts))
    start = texts[0] if grid.shows_gaps else "\n".join(texts)  # between blanks, a lead may have several words
    for lead in filter(None, (pattern.match(start) for pattern in (_MARK, LEADING_WORDS))):
        rest = start[lead.end() :]
        words = [rest, *texts[1:]] if grid.shows_gaps else rest.split("\n")
        yield from ((headings, lead[0]) for headings in _with_units(grid, words))
        # What follows a lead need not be divided as the numbers below are.
        if len(words) == 1 and grid.delimiter not in ("", " "):
            yield rest.split(), lead[0]
        if not grid.shows_gaps and "," in rest:
            yield rest.replace("\n", " ").split(","), lead[0]


def _with_units(grid: Grid, words: list[str]) -> Iterator[list[str]]:
    if grid.delimiter == " " and len(joined := _join_units(words)) < len(words):
        yield joined
    yield words


def _join_units(words: Sequence[str]) -> list[str]:
    headings: list[str] = []
    for word in words:
        if headings and word.startswith(("(", "[")):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    return headings
