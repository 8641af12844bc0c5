"""Which heading stands for which of the formula's names."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from ...errors import ProblemError
from ...layout import listing

COLUMN_OPTION = "--column {} (in Python, `columns` of a Table)"
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")
_FILLER = re.compile(r"[\s_'\"\u200b\ufeff]+")


def match_headings(wanted: Mapping[str, str], headings: Sequence[str]) -> dict[str, list[int]]:
    """For each name, the places of the headings that fit the one ``wanted`` for it best.

    An exact heading comes first, then one that differs in spaces, in case, and by a unit in brackets. A heading
    that fits one name is not offered to another that it fits less well, so ``t`` never stands in for ``T`` as well.
    """
    found: dict[str, list[int]] = {}
    for spelling in str.strip, _compact, _caseless, _without_unit, _caseless_without_unit:
        taken = {place for places in found.values() for place in places}
        spelt = [spelling(heading) for heading in headings]
        for name, heading in wanted.items():
            # A unit that the user spelt out must match: "t (s)" is not "t (ms)".
            if name in found or (spelling in (_without_unit, _caseless_without_unit) and _UNIT.search(heading)):
                continue
            sought = spelling(heading)
            if places := [place for place, text in enumerate(spelt) if text == sought and place not in taken]:
                found[name] = places
        if len(found) == len(wanted):
            break
    return found


def match_or_count(wanted: Mapping[str, str], headings: Sequence[str]) -> dict[str, list[int]]:
    """As ``match_headings``. A whole number that is no heading counts the columns."""
    return counted(wanted, len(headings)) | match_headings(wanted, headings)


def counted(wanted: Mapping[str, str], width: int) -> dict[str, list[int]]:
    return {name: [int(text) - 1] for name, text in wanted.items() if text.isdecimal() and 0 < int(text) <= width}


def heading_or_number(wanted: Mapping[str, str], headings: Sequence[str], found: Mapping[str, list[int]]) -> str:
    """The doubt about a whole number that is one column's heading and another's number."""
    by_heading = match_headings(wanted, headings)
    for name, places in counted(wanted, len(headings)).items():
        if by_heading.get(name, places) != places:
            return (
                f"{wanted[name]} is both a column's number and the heading of column {by_heading[name][0] + 1}; "
                f"{name} was read from column {found[name][0] + 1}"
            )
    return ""


def mentions(headings: Iterable[str], text: str) -> bool:
    """A quick test that every row passes in which ``match_headings`` can find these headings."""
    text = _caseless(text)
    return all(_caseless(heading) in text for heading in headings)


def single_places(
    found: Mapping[str, list[int]], wanted: Mapping[str, str], headings: Sequence[str], remedy: str
) -> dict[str, int]:
    """One place for each name, or an error that ends in ``remedy``, where ``{name}`` stands for the name at fault."""
    owners: dict[int, str] = {}
    for name, places in found.items():
        if len(places) > 1:
            rivals = " and ".join(f"{place + 1} ({headings[place].strip()!r})" for place in places[:3])
            raise ProblemError(f"columns {rivals} could each be {name}; {remedy.format(name=name)}")
        other = owners.setdefault(places[0], name)
        if wanted[other] != wanted[name]:
            raise ProblemError(
                f"the column {headings[places[0]].strip()!r} could be {other} or {name}; {remedy.format(name=name)}"
            )
    return {name: found[name][0] for name in wanted}


def describe_headings(headings: Sequence[str]) -> str:
    return listing((f"{heading.strip()!r:.40}" for heading in headings if heading.strip()), most=20)


def _compact(heading: str) -> str:
    return _FILLER.sub("", unicodedata.normalize("NFKC", heading))


def _caseless(heading: str) -> str:
    return _compact(heading).casefold()


def _without_unit(heading: str) -> str:
    return _compact(_UNIT.sub("", heading[:200]))


def _caseless_without_unit(heading: str) -> str:
    return _without_unit(heading).casefold()
