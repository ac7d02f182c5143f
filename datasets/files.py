"""Reading text as people save it, writing files whole or not at all, and content keys."""

import codecs
import hashlib
import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xcforge.datasets.errors import InputError

MAX_FILE_BYTES = 200_000_000

# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = "\x1a"
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None})


def plain(text: str) -> str:
    """Text with the Unicode minus and no-break spaces turned into their ASCII forms."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def check_size(path: Path, limit: int = MAX_FILE_BYTES) -> None:
    """Refuse anything but a regular file of at most `limit` bytes."""
    if not path.is_file():
        raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
    if (size := path.stat().st_size) > limit:
        raise InputError(f"{path}: {size:,} bytes is above the limit of {limit:,}")


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with plain characters and Unix line ends.

    Raises
    ------
    InputError
        If the file is missing, larger than `limit` bytes, or in another encoding.
    """
    try:
        check_size(path, limit)
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    encoding = _encoding_of(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not {encoding.upper()}. Save the file as UTF-8."
        ) from None
    return re.sub(r"\r{1,2}\n|\r", "\n", plain(text)).rstrip(_DOS_END_OF_FILE)


def _encoding_of(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    if raw[:2].count(0) == 1:  # UTF-16 without a mark, which starts with an ASCII character
        return "utf-16-le" if raw[0] else "utf-16-be"
    return "utf-8"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.{path.name}")
    try:
        yield partial
        with partial.open("rb") as file:
            os.fsync(file.fileno())  # else a crash of the machine can leave the new name on an empty file
        os.replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Write a file whole or not at all."""
    with replacing(path) as partial:
        partial.write_text(text, encoding=encoding, newline="")


def write_new_text(path: Path, text: str) -> None:
    """Write a file that the user has named, unless that would lose something."""
    if path.exists() and not (path.is_file() and path.read_bytes() == text.encode()):
        raise InputError(f"{path} exists already; move it, or name another file with --out")
    write_text(path, text)


def content_key(content: object) -> str:
    """A 128-bit hash, in hexadecimal, of anything that JSON can hold. The order of a dictionary has no part in it."""
    serialised = json.dumps(content, sort_keys=True, allow_nan=False)
    return hashlib.sha256(serialised.encode()).hexdigest()[:32]
