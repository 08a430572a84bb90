"""Files as bytes and as text: opening, size limits and encodings."""

import codecs
import gzip
import io
import re
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from policies.errors import InputError

MEGABYTE = 10**6

# What Cyrillic or Asian code pages look like when taken for Windows-1252.
GARBLED = "[^\\x00-\\x7f\xa0]{3}|[\ufffdƒ†‡ˆ‰‹›˜¤¦¨¬¯¸]"  # noqa: RUF001

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins with UTF-16's mark, so it goes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def counted(count: float, noun: str) -> str:
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put the name of a file, or of some other place, in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def refusing(message: str, faults: type[Exception] = Exception) -> Iterator[None]:
    """Turn a parser's faults into one message. Most pass on whatever zlib, struct or an XML reader raises."""
    try:
        yield
    except InputError:
        raise
    except RecursionError:
        raise InputError("brackets are nested too deeply") from None
    except faults:
        raise InputError(message) from None


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        status = Path(path).stat()
        regular = stat.S_ISREG(status.st_mode)
        data = Path(path).read_bytes() if regular and status.st_size <= limit else b""
    except FileNotFoundError:
        raise InputError("there is no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"the file cannot be opened ({getattr(error, 'strerror', error)})") from None
    if not regular:
        raise InputError(f"this is a {'folder' if stat.S_ISDIR(status.st_mode) else 'device'}, not a file")
    check_size(status.st_size, limit)
    return data


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A file to write, which becomes `path` only once it is whole."""
    # Not from `tempfile`, which on Windows may try for hours in a folder that denies writing.
    draft = path.with_name(f".draft-{uuid.uuid4().hex}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def gunzipped(data: bytes, limit: int) -> bytes:
    """Data that are not a gzip archive come back as they are."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    with refusing("the gzip archive is damaged or cut short: save or download it again"):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    if len(data) > limit:
        raise InputError(f"unpacked, the file is too large: the limit is {limit // MEGABYTE} MB")
    return data


def check_size(size: int, limit: int, what: str = "the file") -> None:
    if size > limit:
        raise InputError(f"{what} is too large: {size / MEGABYTE:,.0f} MB; the limit is {limit // MEGABYTE} MB")


def decode(data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, with plain line ends, and whether it is only guessed to be in Windows-1252.

    That is the last resort, after a byte-order mark, `encoding` and UTF-8.
    """
    declared = _evident_encoding(data) or encoding
    content, guessed = (_decode_as(data, declared), False) if declared else _decode_unmarked(data)
    content = content.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    start = content[:4096]
    if len(_CONTROL.findall(start)) > 2 + len(start) // 50:
        raise InputError("the file holds binary data in no format that can be read: save the table as CSV or Parquet")
    if start.lstrip().startswith("```"):  # copied from a web page with its code fence
        content = re.sub(r"(?m)^```.*", "", content)
    if not content or content.isspace():
        raise InputError("the file is empty")
    return content, guessed


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: in Latin text every other byte is zero.
    start = data[:256]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if data.startswith(codecs.BOM_UTF8) and not _decode_unmarked(data)[1] else None


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        if re.search("escape|idna|punycode|utf-7", codecs.lookup(encoding).name):
            raise LookupError  # Python's own transforms, which no file is saved in
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"line {line} is not valid {encoding}: the file is cut short or in another encoding; save it again as UTF-8"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}: use a name such as utf-8, cp1252 or gbk") from None


def _decode_unmarked(data: bytes) -> tuple[str, bool]:
    try:
        return data.decode(), False
    except UnicodeDecodeError:
        if re.search(rb"\xc3[\x80-\xbf]|\xe2\x80|\xef\xbb\xbf", data):  # UTF-8, later edited in Windows-1252
            return data.decode(errors="surrogateescape").translate(_STRAY_BYTES), True
        return data.decode("cp1252", "replace"), True
