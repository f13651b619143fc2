"""The one place where the bytes of a user's file become text."""

import codecs
import io
import os
import warnings
import zipfile
from pathlib import Path

from pp_facts.errors import InputError

# Reading takes many times a file's size in memory. MATPOWER's largest case has 23 MB.
MOST_MB = 1000
_SIZE_VARIABLE = "PP_FACTS_MAX_FILE_MB"
_CHUNK_BYTES = 2**20
# A CGMES model is an archive of archives. The limit ends one that contains itself.
_MOST_NESTING = 3

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file, or an `InputError` that says why it cannot be read.

    A file above `MOST_MB` is refused unread, and so is an archive or a workbook that would unpack to more.
    """
    content = io.BytesIO()
    try:
        with Path(path).expanduser().open("rb") as file:
            check_file_size(os.fstat(file.fileno()).st_size, f"{path} has")
            while chunk := file.read(_CHUNK_BYTES):  # a pipe states no size
                content.write(chunk)
                check_file_size(content.tell(), f"{path} has")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    data = content.getvalue()
    _unpacked_size(data, path)
    return data


def check_file_size(n_bytes: int, subject: str) -> None:
    setting = os.environ.get(_SIZE_VARIABLE) or str(MOST_MB)
    if not setting.isdecimal():
        raise InputError(f"{_SIZE_VARIABLE} must be a whole number of megabytes, not {setting!r}.")
    if n_bytes > int(setting) * 10**6:
        raise InputError(
            f"{subject} more than {int(setting):,} MB, the most that is read. "
            f"If it is the right file and memory allows, raise the environment variable {_SIZE_VARIABLE}."
        )


def _unpacked_size(data: bytes, path: str | os.PathLike[str], total: int = 0, depth: int = 1) -> int:
    """`total` plus the sizes that a zip archive states. zipfile unpacks no more than those."""
    if not data.startswith(b"PK\x03\x04"):
        return total
    if depth > _MOST_NESTING:
        raise InputError(f"{path} has archives more than {_MOST_NESTING} deep in one another. Unpack it.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            total += sum(member.file_size for member in archive.infolist())
            check_file_size(total, f"{path} unpacks to")
            for member in archive.infolist():
                if member.filename.lower().endswith(".zip"):
                    total = _unpacked_size(archive.read(member), path, total, depth + 1)
    except InputError:
        raise
    except Exception:  # zipfile raises all kinds, and the format's own reader says what is damaged
        return total
    return total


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
