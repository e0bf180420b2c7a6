"""Reads the text files that users give, however their editor saved them."""

import codecs
import math
import unicodedata
from itertools import accumulate
from pathlib import Path
from typing import Any

import yaml

from torchsnn_rl.checking.errors import InputError

DEEPEST = 20
"""The levels of lists and mappings that a config may have."""
_MOST_REPEATED = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | Path) -> bytes:
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f'cannot read "{path}": {error.strerror}') from None


def read_text(path: str | Path) -> str:
    return decoded(read_bytes(path), path)


def decoded(data: bytes, path: str | Path, encoding: str | None = None, advice: str = "") -> str:
    """The text, with plain line ends and no byte-order mark. A code page is never guessed."""
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f'unknown encoding "{encoding}"') from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f'"{path}", line {line}: this is not {encoding} text; save it as UTF-8{advice}'
        ) from None
    if "\0" in text:
        raise InputError(f'"{path}" is not a text file')
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def check_yaml(text: str, path: str | Path) -> None:
    """Refuses what would exhaust a parser that recurses, counting each alias as what it names."""
    open_nodes: list[list[Any]] = [[None, 0, 0]]  # each has its anchor, its depth and its values
    anchors: dict[str | None, tuple[float, float]] = {}
    for event in yaml.parse(text, yaml.SafeLoader):
        anchor, depth, values = None, 0.0, 1.0
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append([event.anchor, 0, 0])
            anchors.pop(event.anchor, None)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, depth, values = open_nodes.pop()
            depth += 1
        elif isinstance(event, yaml.AliasEvent):
            inside = any(event.anchor == node[0] for node in open_nodes)
            depth, values = anchors.get(event.anchor, (math.inf if inside else 0, 1))
        elif isinstance(event, yaml.ScalarEvent):
            anchor, depth = event.anchor, nesting(event.value) if "${" in event.value else 0
        anchors[anchor] = depth, values
        node = open_nodes[-1]
        node[1:] = max(node[1], depth), node[2] + values
        place = f'"{path}", line {event.start_mark and event.start_mark.line + 1}'
        if len(open_nodes) - 1 + depth > DEEPEST:
            raise InputError(f"{place}: values nest more than {DEEPEST} deep, which is the limit")
        if node[2] > len(text) + _MOST_REPEATED:
            raise InputError(f"{place}: aliases repeat more than {_MOST_REPEATED:,} values")


def nesting(text: str) -> int:
    """How deep its brackets go."""
    return max(accumulate((c in "[{(") - (c in "]})") for c in text), default=0)


def _marked_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero bytes of its digits and punctuation.
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
