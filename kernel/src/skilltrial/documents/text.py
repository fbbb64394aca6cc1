"""Decoding a text file as people save it, whatever the locale."""

import codecs
import os
import stat
from pathlib import Path

from skilltrial.base.problems import Problem, ProblemError

MAX_BYTES = 32 * 1024 * 1024

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with no byte-order mark and LF line endings."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise ProblemError(Problem("this is not a regular file", path, remedy="Name a file."))
        if status.st_size > MAX_BYTES:
            limit = f"the file is over the limit of {MAX_BYTES >> 20} MiB"
            raise ProblemError(Problem(limit, path, 1, "Split it."))
        with open(path, "rb", buffering=0) as file:
            data = file.read()
    except OSError as error:
        cause = f"cannot read the file: {error.strerror}"
        raise ProblemError(Problem(cause, path, remedy="Check its path and permissions.")) from None
    return decode_text(data, path)


def decode_text(data: bytes, path: Path | None = None) -> str:
    """As `read_text`, for bytes already read."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cause = f"byte 0x{data[error.start]:02x} is not valid {encoding.upper()}"
        raise ProblemError(Problem(cause, path, line, "Save the file as UTF-8.")) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
