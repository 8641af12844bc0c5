"""From the text of a formula to Python's syntax tree, with a way back to the place in the text.

Python never sees the user's names and numbers, only stand-ins. So ``lambda`` is a name like any other, and
``µ`` is not quietly normalised to another letter.
"""

import ast
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import ProblemError

MAX_LENGTH = 5_000_000
MAX_BRACKETS = 200  # Python's own limit

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9](?:_?[0-9])*\.?|\.[0-9])(?:_?[0-9])*(?:[eE][-+−]?[0-9]+)?(?:[jJ](?!\w))?)
      | (?P<superscript>⁻?[⁰¹²³⁴-⁹]+)
      | (?P<name>(?:(?:np|numpy|math|sp|sympy)\.)?[^\W\d⁰¹²³⁴-⁹](?:[^\W⁰¹²³⁴-⁹]|[\u0300-\u036f\u0900-\u0dff])*)
      | (?P<operator>\*\*|//|[<>=!]=|&&|\|\||[-+*/%^(),<>=&|~−–×·⋅÷≤≥≠])
      | (?P<other>\S)""",
    re.VERBOSE,
)
_SPELLINGS = {"^": "**", "=": "==", "&&": "and", "||": "or", "&": "and", "|": "or", "~": "not", "−": "-", "–": "-"}
_SPELLINGS |= {"×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−", "-0123456789-")
_HINTS = {
    "[": "group with ( ); arrays need a sympy expression",
    "{": "group with ( )",
    "!": "write factorial(n)",
    "√": "write sqrt(x)",
    ";": "give each equation as a formula of its own",
    "\\": "LaTeX is not understood",
}
_CONDITIONS = {"<", "<=", ">", ">=", "!=", "and", "or", "not"}
NO_CONDITION = (
    "this is a condition, not a value; give limits on a variable as bounds, and other conditions as constraints"
)
_ONE_RELATION = "this joins a condition to an equation; give each as a constraint of its own"
# Python nests a + b + c + ... to the left and gives up a few thousand levels down. So a long sum is cut into runs
# of this many terms, joined by <<: the next weaker operator, and one that no formula can contain.
_RUN = 200


class Token(NamedTuple):
    kind: str
    text: str
    position: int


class Syntax:
    """The tree of a formula. Each ``ast.Name`` in it stands for one of the user's names or numbers."""

    def __init__(self, text: str, is_constraint: bool = False) -> None:
        if len(text) > MAX_LENGTH:
            raise ProblemError(f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
        if not text.strip():
            raise ProblemError("the formula is empty")
        self._text, self._is_constraint = text, is_constraint
        self._tokens: dict[int, Token] = {}  # by their column in the source that Python reads
        words, column = [], 0
        self.is_equation = False  # then the tree is the pair of its sides
        for word, token in self._part_sides(list(self._translate(list(self._scan())))):
            self._tokens[column] = token
            words.append(word)
            column += len(word) + 1
        try:
            self.tree = ast.parse(" ".join(words), mode="eval").body
        except SyntaxError as error:
            at = self._tokens.get((error.offset or 0) - 1)
            if "expected 'else'" in error.msg:
                raise self.error("this conditional has no else", at) from None
            raise self.error(f"{at.text!r} is out of place" if at else "a value is missing", at) from None
        except (RecursionError, MemoryError):
            raise ProblemError("the formula is nested too deeply") from None

    def token(self, node: ast.expr) -> Token:
        """The first token of ``node``."""
        return self._tokens[node.col_offset]

    def error(self, cause: str, token: Token | None) -> ProblemError:
        """An error that shows the text around ``token``, or the end of the formula, with a caret under it."""
        position = token.position if token else len(self._text.rstrip())
        begin, end = max(position - 40, 0), position + 30
        excerpt = "".join(letter if letter.isprintable() else " " for letter in self._text[begin:end])
        lead = "..." if begin else ""
        return ProblemError(
            f"in the formula, at character {position + 1}: {cause}\n"
            f"    {lead}{excerpt}{'...' if end < len(self._text) else ''}\n"
            f"    {' ' * (len(lead) + position - begin)}^"
        )

    def _scan(self) -> Iterator[Token]:
        for match in _TOKEN.finditer(self._text):
            token = Token(str(match.lastgroup), match.group(), match.start())
            if token.kind == "other":
                hint = f": {_HINTS[token.text]}" if token.text in _HINTS else ""
                raise self.error(f"{token.text!r} is not allowed{hint}", token)
            if token.text == "=" and (after := self._text[match.end() : match.end() + 1]) in ("<", ">"):
                raise self.error(f"this sign is written {after}=", token)
            if token.kind == "superscript":
                yield Token("operator", "^", token.position)
            if token.kind in ("superscript", "number"):
                token = Token("number", token.text.translate(_SUPERSCRIPTS), token.position)
            yield token

    def _translate(self, tokens: list[Token]) -> Iterator[tuple[str, Token]]:
        """Python's word for each token."""
        brackets: list[Token] = []
        terms = [0]  # so far, inside each open bracket
        word = "("
        for index, token in enumerate(tokens):
            after_value = word in ("v", ")")
            word = _word(token, after_value, tokens[index + 1 : index + 2])
            if after_value and (word == "v" or word == "(" and tokens[index - 1].kind != "name"):
                raise self.error(f"an operator is missing before {token.text!r}; a product needs its *", token)
            if not after_value and word in ("*", "**"):  # Python would read these as unpacking
                raise self.error(f"a value is missing before {token.text!r}", token)
            if word == "(":
                brackets.append(token)
                terms.append(0)
                if len(brackets) > MAX_BRACKETS:
                    raise self.error(f"brackets are nested too deeply: the limit is {MAX_BRACKETS}", token)
            elif word == ")":
                if not brackets:
                    raise self.error("this bracket closes nothing", token)
                del brackets[-1], terms[-1]
            elif after_value and word in ("+", "-"):
                terms[-1] += 1
                if terms[-1] % _RUN == 0:
                    yield "<< 0", token
            yield word, token
        if brackets:
            raise self.error("this bracket is never closed", brackets[-1])

    def _part_sides(self, words: list[tuple[str, Token]]) -> Iterator[tuple[str, Token]]:
        """An equation's sign binds less than ``if`` does, unlike Python's ==. So it becomes a comma."""
        depths = list(itertools.accumulate((word == "(") - (word == ")") for word, _ in words))
        outermost = min((depth for depth, (word, _) in zip(depths, words, strict=True) if word not in "()"), default=0)
        open_ifs, others = 0, []
        for depth, (word, token) in zip(depths, words, strict=True):
            open_ifs += (depth == outermost) * ((word == "if") - (word == "else"))
            if depth == outermost and not open_ifs:
                if word in _CONDITIONS:
                    others.append(token)
                if word == "==" and self.is_equation and not others:
                    raise self.error("an equation has two sides, and this begins a third", token)
                if word == "==":
                    word, self.is_equation = ",", True
                elif word == ",":
                    raise self.error("this comma is out of place; decimals are written with a point", token)
                if self.is_equation and others:
                    raise self.error(_ONE_RELATION if self._is_constraint else NO_CONDITION, others[0])
            yield word, token


def _word(token: Token, after_value: bool, following: list[Token]) -> str:
    if token.kind == "operator":
        return _SPELLINGS.get(token.text, token.text)
    # These are keywords only where a name would make no sense.
    if token.text in ("if", "else", "and", "or") and after_value:
        return token.text
    if token.text == "not" and any(ahead.kind != "operator" or ahead.text == "(" for ahead in following):
        return "not"
    return "v"
