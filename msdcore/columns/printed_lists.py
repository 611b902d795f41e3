"""Lists saved as text, as JSON, Python, NumPy, PyTorch, PostgreSQL, Spark and R print them.

Nothing is evaluated, and each pattern is matched at a fixed place, so the time grows with the text's length.
"""

import re

from msdcore.errors import InputError

Elements = list[str | None]

_QUOTED = r""""[^"\\]*(?:\\.[^"\\]*)*"|'[^'\\]*(?:\\.[^'\\]*)*'"""
_NUMBER = r"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|inf|Infinity)"
_LITERAL = rf"{_NUMBER}|True|False|None|nan|<NA>|\.\.\."
_SPACED = re.compile(rf"(?:[ub]?(?P<quoted>{_QUOTED})|(?P<bare>{_LITERAL}))(?:\s+|\Z)", re.DOTALL)
_WITH_COMMAS = re.compile(
    rf"""(?:[ub]?(?P<quoted>{_QUOTED})\s*|[\w.]+\((?P<made>{_QUOTED}|{_LITERAL})\)\s*"""
    r"""|(?P<bare>[^\s,\[\]{}"'][^,\[\]{}"]*))(?:,\s*|\Z)""",
    re.DOTALL,
)
_CALL = re.compile(r"(?:np\.|numpy\.|torch\.)?(?:[aA]rray|tensor|frozenset|set|list|DenseVector)\((?=[\[{)])")
_KEYWORDS = re.compile(r"(?<=\]),\s*(?:dtype|shape|device|grad_fn|requires_grad)=")
_SEQUENCE = re.compile(r"(?:c|WrappedArray|ArraySeq|List)(?=\()|ARRAY(?=\[)")
_SURELY_OPENS = re.compile(r"""\[\s*(?:["'\[]|\{\s*["']|[-+]?[0-9.]+\s*,)|\{\s*(?:"[^"]*"|'[^']*')\s*,""")
_TUPLE = re.compile(rf"\(\s*(?:\)|(?:{_QUOTED}|{_NUMBER}|np\.\w+\([^()]*\))\s*,)", re.DOTALL)
_ESCAPE = re.compile(r"\\(?:x([0-9a-fA-F]{2})|u([0-9a-fA-F]{4})|U(000[0-9a-fA-F]{5})|(.))", re.DOTALL)
_ESCAPED = {"n": "\n", "t": "\t", "r": "\r", "b": "\b", "f": "\f"}
_NULLS = {"None", "null", "NULL", "nan", "NaN", "<NA>"}
_CLOSING = {"[": "]", "{": "}", "(": ")"}


class BrokenListError(InputError):
    """Text that sets out to be a list, but whose elements cannot all be known."""


class CutShortError(BrokenListError):
    """A list that was printed with `...` in place of some elements."""


def parse_list(text: str) -> Elements | None:
    """The elements of a printed list, each as text or null; None if the text is not plainly a list.

    Raises `BrokenListError` for a list that is cut short, nested or not closed.
    """
    inner = _bracketed(text.strip())
    if not inner or inner[0] not in _CLOSING:
        return None
    is_closed = len(inner) > 1 and inner[-1] == _CLOSING[inner[0]]
    found = None
    if is_closed:
        body = inner[1:-1].strip()
        found = _split(body, _SPACED)
        found = _split(body, _WITH_COMMAS) if found is None else found
    if found is not None and not (len(found) > 1 and any(_is_ellipsis(match["bare"]) for match in found)):
        return list(map(_element, found))
    if found is not None or (inner[0] == "[" and inner.endswith("...")):
        raise CutShortError(f"{shown(text)} was cut short with '...' when it was printed. Save the values whole.")
    if _SURELY_OPENS.match(inner) and not (inner[0] == "[" and inner[-1] == ")"):  # [0, 5) is an interval
        raise BrokenListError(f"{shown(text)} starts as a list, but is not a whole list of plain values.")
    return None


def shown(text: str) -> str:
    """Text for a message."""
    return repr(text) if len(text) <= 60 else f"{text[:30]!r} (and {len(text) - 30:,} more characters)"


def _bracketed(text: str) -> str:
    """The text without what a library prints around the brackets."""
    if (call := _CALL.match(text)) and text.endswith(")"):
        text = _KEYWORDS.split(text[call.end() : -1], maxsplit=1)[0] or "[]"
    elif sequence := _SEQUENCE.match(text):
        return text[sequence.end() :]
    elif text.startswith("(") and not _TUPLE.match(text):  # "(1999)" and "(live, remastered)" are not tuples
        return ""
    is_one_row = text.startswith("[[") and text.endswith("]]") and text.count("[") == 2
    return text[1:-1] if is_one_row else text


def _split(body: str, element: re.Pattern[str]) -> list[re.Match[str]] | None:
    found, place = [], 0
    while place < len(body):
        match = element.match(body, place)
        if match is None or ((bare := match["bare"]) and bare.count("(") != bare.count(")")):
            return None
        found.append(match)
        place = match.end()
    return found


def _is_ellipsis(bare: str | None) -> bool:
    return bare is not None and bare.strip() in ("...", "\u2026")


def _element(match: re.Match[str]) -> str | None:
    text = match[match.lastgroup or 0].rstrip()
    if text[0] not in "\"'":
        return None if text in _NULLS else text
    if "\\" not in text:
        return text[1:-1]
    # JSON writes a character beyond the first plane as two escapes.
    return _ESCAPE.sub(_unescaped, text[1:-1]).encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _unescaped(escape: re.Match[str]) -> str:
    digits = escape[1] or escape[2] or escape[3]
    return chr(int(digits, 16)) if digits else _ESCAPED.get(escape[4], escape[4])
