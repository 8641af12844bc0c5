"""The ways to cut a text into rows of cells: by each encoding and each delimiter."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ...errors import ProblemError
from .cells import is_number
from .grid import Grid, Row

# A text is taken piece by piece, since most grids are dropped after their first rows.
BLOCK_LENGTH = 65536

# UTF-32 goes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950", "cp850", "cp437", "mac_roman")
# Control characters that no instrument or terminal writes: those other than STX, ETX, BEL to CR, and ESC.
_CONTROL = re.compile(r"[\x01\x04-\x06\x0e-\x1a\x1c-\x1f]")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_GAP = re.compile(r"\s{2,}|\t")
_REMARK = re.compile(r'((?<!\S)"(?:[^"]|"")*"(?!\S))|(?<=\S)\s+#\s.*')  # outside quotes


class Block(NamedTuple):
    line: int  # the first
    text: str  # whole lines


class TextGrid(Grid):
    def __init__(self, blocks: Sequence[Block], delimiter: str) -> None:
        self.blocks, self.delimiter = blocks, delimiter

    def rows(self, first_block: int = 0) -> Iterator[Row]:
        lines, first = self._lines(first_block), self.blocks[first_block].line
        if self.shows_gaps:
            return _split_at(lines, first, self.delimiter)
        return _split_at_blanks(lines, first, wide=self.delimiter == "  ")

    def written(self, lines: Sequence[int]) -> list[str]:
        """These lines as the file has them."""
        head = list(itertools.islice(self._lines(0), max(lines)))
        return [head[line - 1] for line in lines]

    def _lines(self, first_block: int) -> Iterator[str]:
        return itertools.chain.from_iterable(io.StringIO(block.text) for block in self.blocks[first_block:])


def text_readings(content: bytes) -> Iterator[list[Grid]]:
    """The grids of a text in each encoding that it may have, the likeliest first."""
    for text in _decodings(content):
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        text = text.lstrip("\ufeff").rstrip("\x1a\0")
        if "\0" in text and _CONTROL.search(text, 0, BLOCK_LENGTH):
            raise ProblemError("it is not a text file or an xlsx workbook; save it as CSV or xlsx")
        # Instruments pad their fields with NUL. As blanks these cannot join the halves of a number that was cut.
        blocks = _blocks(text.replace("\0", " "))
        delimiters = [each for each in ("\t", ";", "|", " ", "  ", ",") if each[0] in text or each == " "]
        yield [TextGrid(blocks, delimiter) for delimiter in delimiters]


def _blocks(text: str) -> list[Block]:
    blocks: list[Block] = []
    line, start = 1, 0
    while start < len(text) or not blocks:
        end = text.find("\n", start + BLOCK_LENGTH) + 1 or len(text)
        blocks.append(Block(line, text[start:end]))
        line, start = line + blocks[-1].text.count("\n"), end
    return blocks


def _decodings(content: bytes) -> Iterator[str]:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    even, odd = (len(content[first:4096:2].replace(b"\0", b"")) for first in (0, 1))
    if marked is None and b"\0" in content[:4096] and abs(even - odd) > max(even, odd) / 2:
        marked = "utf-16-le" if even > odd else "utf-16-be"
    try:
        yield content.decode(marked or "utf-8")
        return
    except UnicodeDecodeError as error:
        if marked:
            raise ProblemError(f"it begins as {marked.upper()} text, but is damaged at byte {error.start}") from None
    # Digits and delimiters are the same in every code page, so the right one is whichever spells the wanted headings.
    content = content.removeprefix(codecs.BOM_UTF8)
    yield content.decode("cp1252", errors="replace")
    from charset_normalizer import from_bytes

    guesses = [match.encoding for match in from_bytes(content[:65536]) if not match.encoding.startswith("utf")]
    for encoding in dict.fromkeys(["utf-8", *guesses[:5], *_CODE_PAGES]):
        yield content.decode(encoding, errors="replace")


def _split_at_blanks(lines: Iterable[str], first: int, wide: bool) -> Iterator[Row]:
    for number, line in enumerate(lines, first):
        if "#" in line:
            line = _REMARK.sub(lambda match: match[1] or "", line)
        if wide:
            yield number, [cell.strip('"') for cell in _GAP.split(line.strip())]
        elif '"' in line:
            yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
        else:
            yield number, line.split()


def _split_at(lines: Iterable[str], first: int, delimiter: str) -> Iterator[Row]:
    lines = (_without_remark(line, delimiter) if "#" in line else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = first
    try:
        for cells in reader:
            if first + reader.line_num > number + 1 and any(_swallows_rows(cell, delimiter) for cell in cells):
                raise csv.Error
            yield number, cells
            number = first + reader.line_num
    except csv.Error:
        raise ProblemError(f"line {number} has a quotation mark that is not closed, or an enormous cell") from None


def _without_remark(line: str, delimiter: str) -> str:
    if line[0] != "#":
        return re.sub(rf'(?<=\d) +#[^"{delimiter}\n]*$', "", line)
    # A quotation mark in a comment must not open a cell that runs on over the lines below.
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.replace('"', "") if cells[-1].endswith("\n") else line


def _swallows_rows(cell: str, delimiter: str) -> bool:
    lines = cell.split("\n")
    return len(lines) > 1 and any(any(map(is_number, line.split(delimiter))) for line in lines if delimiter in line)
