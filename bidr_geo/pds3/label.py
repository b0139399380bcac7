"""A parsed label, with accessors that explain what is missing or absurd."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NoReturn

from pvl.collections import Quantity
from pvl.decoder import OmniDecoder
from pvl.exceptions import LexerError, ParseError, QuantityError
from pvl.grammar import OmniGrammar
from pvl.lexer import lexer
from pvl.parser import ODLParser

from bidr_geo import limits
from bidr_geo.errors import InputError
from bidr_geo.pds3.label_text import BARE_WORDS, NEXT_STATEMENT, QUOTED_OR_COMMENT

RESTORE_LABEL = "Restore the label from the archive"
_NO_VALUE = rf"(?=\n|/\*)(?=(?:\s|/\*[^\n]*?\*/)++(?:{NEXT_STATEMENT}))"
# What pvl rejects: unquoted words, as in the BIDR specification's own example, and a keyword
# without a value, as in some labels' NOTE. Runs of spaces only slow it down.
_REPAIRS = re.compile(
    rf"{QUOTED_OR_COMMENT}"
    rf"|^(?P<key>[ \t]*\w+[ \t]*=[ \t]*+)(?P<words>{BARE_WORDS}|{_NO_VALUE})"
    r"|[ \t]{2,}",
    re.MULTILINE | re.DOTALL,
)
_NESTING = re.compile(
    rf"{QUOTED_OR_COMMENT}|(?P<close>\bEND_(?:OBJECT|GROUP)\b|[)}}])"
    r"|(?P<open>\b(?:BEGIN_)?(?:OBJECT|GROUP)\s*=|[({])",
    re.DOTALL | re.IGNORECASE,
)


class _Decoder(OmniDecoder):  # type: ignore[misc]
    """pvl's decoder, but for times."""

    def decode_datetime(self, value: str) -> NoReturn:
        # Times stay text: that keeps leap seconds and placeholders, and is four times quicker.
        raise ValueError(value)


def _repair(match: re.Match[str]) -> str:
    if match["key"]:
        return f'{match["key"]}"{match["words"]}"'
    return " " if match[0].isspace() else match[0]


def _check_nesting(text: str, path: Path) -> None:
    depth = 0
    for match in _NESTING.finditer(text):
        depth = max(0, depth + bool(match["open"]) - bool(match["close"]))
        if depth > limits.LABEL_NESTING:
            raise InputError(
                path, f"its label nests past the limit of {limits.LABEL_NESTING}", RESTORE_LABEL
            )


class _Tokens:
    """pvl's lexer. Its parser calls `throw` with two arguments, which Python 3.12 deprecates."""

    def __init__(self, text: str, **how: Any) -> None:
        self._tokens = lexer(text, **how)
        self.send = self._tokens.send

    def __iter__(self) -> Any:
        return self._tokens

    def __next__(self) -> Any:
        return next(self._tokens)

    def throw(self, error: type[Exception], message: str) -> Any:
        return self._tokens.throw(error(message))


@lru_cache(maxsize=32)
def _parse(text: str) -> Any:
    # pvl's default parser guesses its way past damage, and can loop for ever doing so.
    grammar = OmniGrammar()
    parser = ODLParser(grammar=grammar, decoder=_Decoder(grammar=grammar), lexer_fn=_Tokens)
    return parser.parse(_REPAIRS.sub(_repair, text))


@dataclass(frozen=True)
class Label:
    """One level of a label. Keywords are matched in any letter case."""

    path: Path
    entries: tuple[tuple[str, Any], ...]

    @classmethod
    def parse(cls, text: str, path: Path) -> "Label":
        """Parse the text of a label or format file. `path` is for error messages."""
        _check_nesting(text, path)
        try:
            return cls._of(_parse(text), path)
        except (ValueError, TypeError, ParseError, QuantityError, StopIteration) as error:
            where = f" at line {error.lineno}" if isinstance(error, LexerError) else ""
            raise InputError(path, f"its label is not valid PDS3{where}", RESTORE_LABEL) from error

    @classmethod
    def _of(cls, block: Any, path: Path) -> "Label":
        entries = (
            (str(key).upper(), cls._of(value, path) if isinstance(value, Mapping) else value)
            for key, value in block.items()
        )
        return cls(path, tuple(entries))

    def fault(self, cause: str) -> InputError:
        """The error for something wrong in this label."""
        return InputError(self.path, cause, RESTORE_LABEL)

    def get(self, key: str) -> Any:
        """The value of a keyword at this level, as pvl gives it; None if it is absent."""
        return next((value for name, value in self.entries if name == key), None)

    def objects(self) -> Iterator[tuple[str, "Label"]]:
        """The objects and groups directly inside this level, with their names."""
        return ((name, value) for name, value in self.entries if isinstance(value, Label))

    def child(self, name: str) -> "Label | None":
        return next((block for key, block in self.objects() if key == name), None)

    def _required(self, key: str) -> Any:
        value = self.get(key)
        if value is None:
            raise self.fault(f"its label has no {key}")
        return value

    def text(self, key: str) -> str:
        return as_text(self._required(key))

    def optional_text(self, key: str) -> str | None:
        value = self.get(key)
        return None if value is None else as_text(value)

    def number(
        self, key: str, low: float = -1e30, high: float = 1e30, *, default: float | None = None
    ) -> float:
        """A number from `low` to `high`, which is required unless it has a `default`."""
        if default is not None and self.get(key) is None:
            return default
        value = self._required(key)
        number = as_number(value)
        if not low <= number <= high:
            wanted = "a number" if high == 1e30 else f"a number from {low:g} to {high:g}"
            raise self.fault(f"{key} is {as_text(value)[:40]}, but must be {wanted}")
        return number

    def integer(self, key: str, low: int, high: int, *, default: int | None = None) -> int:
        number = self.number(key, low, high, default=default)
        if number != int(number):
            raise self.fault(f"{key} is {number}, but must be a whole number")
        return int(number)

    def unit(self, key: str) -> str | None:
        """The units in angle brackets after a value, in capitals."""
        value = self.get(key)
        return str(value.units).strip().upper() if isinstance(value, Quantity) else None

    def flattened(self) -> dict[str, str]:
        """Every keyword at any depth as text; the outermost wins where a name repeats."""
        flat: dict[str, str] = {}
        for _, block in self.objects():
            flat |= block.flattened()
        return flat | {k: as_text(v) for k, v in self.entries if not isinstance(v, Label)}


def as_text(value: Any) -> str:
    """A label's value as one line of text."""
    if isinstance(value, Quantity):
        return f"{value.value} <{value.units}>"
    if isinstance(value, list):
        return f"({', '.join(map(as_text, value))})"
    if isinstance(value, set | frozenset):
        return f"({', '.join(sorted(map(as_text, value)))})"
    return " ".join(str(value).split())


def as_number(value: Any) -> float:
    """A label's value, quoted or bare, with or without units, as a number; else NaN."""
    if isinstance(value, Quantity):
        value = value.value
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
