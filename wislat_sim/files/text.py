"""Text files, however an editor or a spreadsheet saved them."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from wislat_sim.core.errors import InputError, require

#: A decimal number, as YAML and CSV files write one.
NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
WESTERN = "windows-1252"
#: What else Windows saves as "ANSI", and EUC-JP. The bytes alone cannot tell these apart.
_CODE_PAGES = {
    **{"gbk": "gb18030", "shift-jis": "cp932", "euc-kr": "cp949", "big5": "cp950"},
    **{"windows-1251": "cp1251", "euc-jp": "euc_jp"},
    **{f"windows-{page}": f"cp{page}" for page in (874, 1250, 1253, 1254, 1255, 1256, 1257)},
}
_DECLARED = re.compile(rb"#[ *-]*(?:en)?coding[:=] *(?!(?i:utf.?8))([-\w]{1,30})")
#: Bytes that are no UTF-8, as "surrogateescape" decodes them, and what Windows-1252 makes of each.
_STRAYS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_every_way(path: Path, limit_mib: int) -> Iterator[tuple[str, str]]:
    """Each encoding that a file may have, and its text then. Unicode has only one.

    The text has plain newlines, and lacks the fence of text that was copied from Markdown.
    """
    try:
        with path.open("rb") as file:
            # In pieces, because a read reserves all the memory that it may need.
            content = b"".join(islice(iter(lambda: file.read(2**20), b""), limit_mib + 1))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    require(len(content) <= limit_mib * 2**20, f"larger than the limit of {limit_mib} MiB")
    is_workbook = content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0"))
    for encoding, text in _decoded(content):
        require("\0" not in text, "not a text file" + "; save a workbook as CSV" * is_workbook)
        text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
        is_fenced = text.lstrip().startswith("```")
        yield encoding, re.sub(r"(?m)^```\w* *$", "", text) if is_fenced else text


def _decoded(content: bytes) -> Iterator[tuple[str, str]]:
    encoding = _unicode_form(content)
    with suppress(UnicodeDecodeError):
        yield encoding, content.decode(encoding)
        return
    require(encoding == "utf-8", f"cut off or damaged {encoding.upper()} text")
    if declared := _DECLARED.match(content):
        name = declared[1].decode().lower().replace("_", "-")
        with suppress(LookupError, UnicodeError):
            yield name, content.decode(_CODE_PAGES.get(name, name))
            return
        raise InputError(f"line 1: the file is not in the encoding '{name}'")
    # What is sound UTF-8 stays so, as in a file that two editors have written.
    yield WESTERN, content.decode("utf-8", "surrogateescape").translate(_STRAYS)
    yield "utf-8", content.decode("utf-8", "replace")
    for name, codec in _CODE_PAGES.items():
        with suppress(UnicodeDecodeError):
            yield name, content.decode(codec)


def _unicode_form(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    head = content[:400]
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        # Without a mark, every other byte of UTF-16 is zero.
        if head.startswith("\ufeff".encode(name)) or head[start::2].count(0) > 0.4 * len(head):
            return name
    return "utf-8"
