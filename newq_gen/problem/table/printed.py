"""The headings of a table that is printed in aligned columns, found by what they stand over."""

import itertools
import re
from collections.abc import Sequence

Span = tuple[int, int]
_WORD = re.compile(r"\S+")


def aligned_headings(header: str, rows: Sequence[str]) -> list[str] | None:
    """One heading for each column of ``rows``, perhaps of several words or of none. None if they are not aligned."""
    spans = [[word.span() for word in _WORD.finditer(row)] for row in rows]
    text = header + "".join(rows)
    is_padded = len(set(re.findall(r" +(?=\S)", text))) > 1  # else the columns can only line up by chance
    if not is_padded or "\t" in text or '"' in text or len(set(map(len, spans))) != 1:
        return None
    columns = list(zip(*spans, strict=True))
    extents = [(min(start for start, _ in column), max(end for _, end in column)) for column in columns]
    if any(left[1] >= right[0] for left, right in itertools.pairwise(extents)):
        return None
    starts = {column[0][0]: place for place, column in enumerate(columns) if len({span[0] for span in column}) == 1}
    ends = {column[0][1]: place for place, column in enumerate(columns) if len({span[1] for span in column}) == 1}
    headings = [""] * len(columns)
    for phrase in re.finditer(r"\S+(?: \S+)*", header):
        words = [(phrase.start() + word.start(), phrase.start() + word.end()) for word in _WORD.finditer(phrase[0])]
        pieces = _flush_right(words, ends) or _flush_left(words, starts)
        if not pieces or any(headings[place] for place in pieces):
            return None
        for place, (start, end) in pieces.items():
            if sum(start < right and left < end for left, right in extents) > 1:
                return None
            headings[place] = header[start:end]
    return headings


def _flush_right(words: Sequence[Span], ends: dict[int, int]) -> dict[int, Span] | None:
    """Words that are one blank apart, cut after each that ends where a column does."""
    if words[-1][1] not in ends:
        return None
    cuts = [end for _, end in words if end in ends]
    return {ends[end]: (before + 1, end) for before, end in itertools.pairwise([words[0][0] - 1, *cuts])}


def _flush_left(words: Sequence[Span], starts: dict[int, int]) -> dict[int, Span] | None:
    if words[0][0] not in starts:
        return None
    cuts = [start for start, _ in words if start in starts]
    return {starts[start]: (start, after - 1) for start, after in itertools.pairwise([*cuts, words[-1][1] + 1])}
