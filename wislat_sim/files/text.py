"""Text files, however an editor or a spreadsheet saved them."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from wislat_sim.core.errors import InputError

#: A decimal number, as YAML and CSV files write one.
NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
WESTERN = "windows-1252"
#: What else Windows saves as "ANSI", and EUC-JP. The bytes alone cannot tell these apart.
_CODE_PAGES = {
    "gbk": "gb18030",
    "shift-jis": "cp932",
    "euc-kr": "cp949",
    "big5": "cp950",
    "windows-1251": "cp1251",
    "euc-jp": "euc_jp",
    "windows-874": "cp874",
    **{f"windows-{page}": f"cp{page}" for page in (1250, 1253, 1254, 1255, 1256, 1257)},
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARED = re.compile(rb"#[ *-]*(?:en)?coding[:=] *(?!(?i:utf.?8))([-\w]{1,30})")
#: Bytes that are no UTF-8, as "surrogateescape" decodes them, and what Windows-1252 makes of each.
_STRAYS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_text(path: Path, limit_bytes: int) -> str:
    """A file's text with plain newlines, for files in which only ASCII carries meaning."""
    return next(read_every_way(path, limit_bytes))[1]


def read_every_way(path: Path, limit_bytes: int) -> Iterator[tuple[str, str]]:
    """Each encoding that a file may have, and its text then. Unicode has only one."""
    content = _read_bytes(path, limit_bytes)
    for encoding, text in _decoded(path, content):
        if "\0" in text:
            workbook = content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0"))
            raise InputError(f"{path}: not a text file" + "; save a workbook as CSV" * workbook)
        yield encoding, _tidied(text)


def _decoded(path: Path, content: bytes) -> Iterator[tuple[str, str]]:
    encoding = _unicode_form(content)
    with suppress(UnicodeDecodeError):
        yield encoding, content.decode(encoding)
        return
    if encoding != "utf-8":
        raise InputError(f"{path}: cut off or damaged {encoding.upper()} text")
    if declared := _DECLARED.match(content):
        name = declared[1].decode().lower().replace("_", "-")
        try:
            yield name, content.decode(_CODE_PAGES.get(name, name))
        except (LookupError, UnicodeError):
            raise InputError(f"{path}, line 1: the file is not in the encoding '{name}'") from None
        return
    # What is sound UTF-8 stays so, as in a file that two editors have written.
    yield WESTERN, content.decode("utf-8", "surrogateescape").translate(_STRAYS)
    yield "utf-8", content.decode("utf-8", "replace")
    for name, codec in _CODE_PAGES.items():
        with suppress(UnicodeDecodeError):
            yield name, content.decode(codec)


def _tidied(text: str) -> str:
    """With plain newlines, and without the fence of text that was copied from Markdown."""
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"(?m)^```\w* *$", "", text) if text.lstrip().startswith("```") else text


def _read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            # In pieces, because a read reserves all the memory that it may need.
            pieces = iter(lambda: file.read(2**20), b"")
            content = b"".join(islice(pieces, limit_bytes // 2**20 + 1))
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}"
        ) from None
    if len(content) > limit_bytes:
        raise InputError(
            f"{path}: larger than the limit of {limit_bytes // 2**20} MiB for this kind of file"
        )
    return content


def _unicode_form(content: bytes) -> str:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    head = content[:400]
    # Without a mark, every other byte of UTF-16 is zero.
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > 0.8 * len(head) / 2:
            return name
    return "utf-8"
