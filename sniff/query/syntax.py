"""From a filter's text to its tree, or to a mistake put in the user's terms."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import TYPE_CHECKING, Any

from sniff.query.errors import FilterError, quoted

if TYPE_CHECKING:
    from lark import Lark

LONGEST_FILTER = 65_536
DEEPEST_FILTER = 64

_STRAYS = {
    '"': "this quote is never closed",
    "'": "this quote is never closed",
    "[": "this [ is never closed",
    "=": "use == to compare",
    "|": "use || or 'or'",
    "^": "use ^^ or 'xor'",
}


@dataclass(frozen=True)
class Node:
    """`rule` is a name from grammar.lark; `text` is the word, operator or slice, if it has one."""

    rule: str
    position: int
    text: str = ""
    parts: tuple[Node, ...] = ()
    quantifier: str = ""


def parse(text: str) -> Node:
    from lark import UnexpectedInput

    if len(text) > LONGEST_FILTER:
        raise FilterError(f"a filter has at most {LONGEST_FILTER:,} characters", 0, text)
    if stray := re.search(r"[\ud800-\udfff]", text):
        raise FilterError("this is not UTF-8; write a byte as \\xNN in quotes", stray.start(), text)
    try:
        return _node(_parser().parse(text), text, 0)
    except UnexpectedInput as error:
        raise _explained(error, text) from None


@cache
def _parser() -> Lark:
    from lark import Lark

    grammar = resources.files(__package__).joinpath("grammar.lark").read_text("utf-8")
    return Lark(grammar, parser="lalr", propagate_positions=True)


def _node(tree: Any, text: str, depth: int) -> Node:
    position = tree.meta.start_pos
    if depth > DEEPEST_FILTER:
        raise FilterError(f"a filter nests at most {DEEPEST_FILTER} deep", position, text)
    tokens: list[Any] = [child for child in tree.children if isinstance(child, str)]
    parts = [_node(child, text, depth + 1) for child in tree.children if hasattr(child, "meta")]
    quantifier = tokens.pop(0).lower() if tokens and tokens[0].type == "QUANTIFIER" else ""
    if not tokens:
        return Node(str(tree.data), position, "", tuple(parts), quantifier)
    return Node(str(tree.data), tokens[0].start_pos, str(tokens[0]), tuple(parts), quantifier)


def _explained(error: Any, text: str) -> FilterError:
    token = getattr(error, "token", None)
    if token is None:
        stray = text[error.pos_in_stream]
        cause = _STRAYS.get(stray, f"{quoted(stray)} has no meaning here; put text in quotes")
        return FilterError(cause, error.pos_in_stream, text)
    accepted = error.accepts
    ended = token.type == "$END"
    position = len(text.rstrip()) if ended else token.start_pos
    if "WORD" in accepted:
        wanted = "a field or a value" + ("; put a path in quotes" if token == "/" else "")
    elif accepted == {"LBRACE"}:
        wanted = "a set in braces, such as {1, 2, 5..9}"
    elif accepted == {"_IN"}:
        wanted = "'in'"
    elif re.fullmatch(r"[0-9a-fA-F]{2} +[0-9a-fA-F]{2}", text[max(position - 3, 0) : position + 2]):
        wanted = "a comma" if "COMMA" in accepted else "bytes joined by colons, as in 7e:01"
    elif "RBRACE" in accepted:
        wanted = "a comma or }" if "COMMA" in accepted else "}"
    elif "RPAR" in accepted:
        wanted = ")" if ended else "an operator or )"
    else:
        wanted = "an operator, such as == or &&"
    found = "the filter ends" if ended else f"{quoted(token)} is out of place"
    return FilterError(f"{found}; expected {wanted}", position, text)
