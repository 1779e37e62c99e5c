"""The one place where bytes become text: compression, encodings and line ends."""

import codecs
import gzip
import io
import re
import warnings
import zlib
from typing import IO, Any

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.errors import GuessWarning, error_at, line_of, quoted
from treecast.topologies.limits import MAX_BYTES, MAX_LINES, check_size

_BYTE_ORDER_MARKS = {  # UTF-32 comes first, because its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook: unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"BZh91AY": "compressed with bzip2: unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz: unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or use gzip",
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f\ud800-\udfff]")
# Western languages set accented letters among plain ones; other scripts make whole words of them.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}")
_ADVICE = "save the file as UTF-8, or name its encoding with --encoding"


def read_text(stream: IO[Any], encoding: str | None = None) -> str:
    """Return what a stream holds, unpacked and decoded, with ``\\n`` for every line end."""
    content = _read_within_limit(stream)
    text = content if isinstance(content, str) else _decode(_unpack(content), encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")  # DOS ends a file with Ctrl-Z
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    check_size(text.count("\n"), MAX_LINES, "lines")
    if control := _CONTROL.search(text):
        raise error_at(line_of(text, control.start()), f"this is not text: it holds {control[0]!r}")
    if not text.strip():
        raise InvalidInput("the file is empty")
    return text


def _read_within_limit(stream: IO[Any] | gzip.GzipFile) -> Any:
    pieces = [stream.read(2**20)]
    size = 0
    while pieces[-1]:
        size += len(pieces[-1])
        if size > MAX_BYTES:
            raise InvalidInput(f"larger than the limit of {MAX_BYTES // 2**20} MiB, unpacked")
        pieces.append(stream.read(2**20))
    return pieces[0][:0].join(pieces)


def _unpack(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (OSError, EOFError, zlib.error) as error:
            raise InvalidInput(f"the gzip data is damaged or cut short ({error})") from None
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InvalidInput(f"this is {kind}")
    return data


def _decode(data: bytes, encoding: str | None) -> str:
    if known := _marked_encoding(data) or encoding or _unmarked_utf16(data):
        return _decode_as(data, known)
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        bad_byte = error.start
    declared = _XML_ENCODING.match(data)
    if declared and not declared[1].lower().startswith(b"utf"):
        return _decode_as(data, declared[1].decode())
    return _guess_code_page(data, bad_byte)


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 by the zero byte in each of its ASCII characters."""
    even, odd = data[0:4096:2], data[1:4096:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 4 > low.count(0) * 4:
            return name
    return None


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "ignore").count("\n") + 1
        raise error_at(line, f"this is not valid {encoding} ({error.reason})") from None
    except (LookupError, ValueError):
        raise InvalidInput(f"unknown encoding {quoted(encoding)}") from None


def _guess_code_page(data: bytes, bad_byte: int) -> str:
    if b"\0" in data:
        raise InvalidInput("this is a binary file, not text")
    valid = data.decode(errors="ignore")
    if len(valid.encode()) - len(valid) >= len(data) - len(valid.encode()):  # mostly it is UTF-8
        line = data.count(b"\n", 0, bad_byte) + 1
        raise error_at(
            line, f"byte {data[bad_byte]:#x} is not UTF-8, though the rest is: {_ADVICE}"
        )
    if foreign := _NOT_WESTERN.search(data):
        line = data.count(b"\n", 0, foreign.start()) + 1
        raise error_at(line, f"this is not UTF-8, and its code page cannot be told: {_ADVICE}")
    text = data.decode("cp1252")
    nearby = text[max(bad_byte - 10, text.rfind("\n", 0, bad_byte) + 1) : bad_byte + 10]
    warnings.warn(
        f"line {line_of(text, bad_byte)} is not UTF-8, and was read as Windows-1252: "
        f"{quoted(nearby.splitlines()[0])}. If that is wrong, {_ADVICE}",
        GuessWarning,
        stacklevel=1,
    )
    return text
