"""Reads the text files that users give, however their editor saved them."""

import codecs
import unicodedata
from pathlib import Path

from torchsnn_rl.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, encoding: str | None = None, advice: str = "") -> str:
    """The text, with plain line ends and no byte-order mark. A code page is never guessed."""
    try:
        data = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f'cannot read "{path}": {error.strerror}') from None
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


def _marked_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero bytes of its digits and punctuation.
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
