"""The one place where the bytes of a user's file become text."""

import codecs
import os
import warnings
from pathlib import Path

from pp_facts.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file, or an `InputError` that says why it cannot be read."""
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The text of a file, without a byte-order mark and with "\\n" as its only line end.

    Without `encoding`, UTF-8, UTF-16 and UTF-32 are recognised. Anything else is taken as
    Windows-1252 with a warning, since a file does not record its code page.
    """
    data = read_bytes(path)
    try:
        text = data.decode(encoding or _detect(data, path))
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"Cannot decode {path}: {error}. Pass its encoding, such as encoding='cp1250', or save it as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _detect(data: bytes, path: str | os.PathLike[str]) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly Latin text has a zero in every other byte.
    head = data[:2000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros):
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        if b"\0" not in data:
            line = data.count(b"\n", 0, error.start) + 1
            warnings.warn(
                f"{path}, line {line}, is not UTF-8 and is read as Windows-1252. "
                "If names come out wrong, pass the file's encoding.",
                stacklevel=4,
            )
        return "cp1252"
    return "utf-8"
