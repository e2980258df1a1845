"""Text files, however an editor or a spreadsheet saved them."""

import codecs
import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

from wislat_sim.core.errors import InputError

#: A decimal number, as YAML and CSV files write one.
NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
WESTERN = "windows-1252"
MIXED = "utf-8 with stray bytes of windows-1252"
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
_DECLARED = re.compile(rb"#[ *-]*(?:en)?coding[:=] *([-\w]{1,30})")
#: Bytes that are no UTF-8, as "surrogateescape" decodes them, and what Windows-1252 makes of each.
_STRAYS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_WESTERN_RUN = re.compile(r"[À-ÿŒœŠšŽž]{1,2}|[\xa0°µ²³§€£–—‘’“”„…·«»ºª¡¿¼½¾±©®´]")


def read_text(path: Path, limit_bytes: int) -> str:
    """A file's text with plain newlines, for files in which only ASCII carries meaning."""
    return next(iter(_readings(path, limit_bytes, {}).values()))


def read_every_way(path: Path, limit_bytes: int) -> dict[str, str]:
    """A file's text under each encoding that it may have: only one, unless it is not Unicode."""
    return _readings(path, limit_bytes, _CODE_PAGES)


def looks_western(text: str) -> bool:
    """Whether text read as Windows-1252 has its accents and signs as a language would."""
    return all(_WESTERN_RUN.fullmatch(run) for run in re.findall(r"[^\0-\x7f]+", text))


def _readings(path: Path, limit_bytes: int, code_pages: dict[str, str]) -> dict[str, str]:
    content = _read_bytes(path, limit_bytes)
    encoding = _unicode_form(content)
    try:
        texts = {encoding: content.decode(encoding)}
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path}: cut off or damaged {encoding.upper()} text") from None
        texts = _declared(path, content) or _undeclared(content, code_pages)
    if any("\0" in text for text in texts.values()):
        workbook = content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0"))
        raise InputError(f"{path}: not a text file" + "; save a workbook as CSV" * workbook)
    return {name: _tidied(text) for name, text in texts.items()}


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


def _declared(path: Path, content: bytes) -> dict[str, str]:
    """The text, if the first line is a comment such as `# encoding: gbk`."""
    if not (found := _DECLARED.match(content)):
        return {}
    name = found[1].decode().lower().replace("_", "-")
    if name in ("utf-8", "utf8"):
        return {}
    try:
        return {name: content.decode(_CODE_PAGES.get(name, name))}
    except (LookupError, UnicodeError):
        raise InputError(f"{path}, line 1: the file is not in the encoding '{name}'") from None


def _undeclared(content: bytes, code_pages: dict[str, str]) -> dict[str, str]:
    """The readings of bytes that are not all UTF-8, the likeliest first."""
    escaped = content.decode("utf-8", "surrogateescape")
    sound = content.decode("utf-8", "ignore")
    stray_bytes = len(escaped) - len(sound)
    sound_bytes = len(content) - stray_bytes - len(sound.encode("ascii", "ignore"))
    # A code page forms UTF-8 by chance, but seldom in most of its bytes.
    if content.startswith(codecs.BOM_UTF8) or sound_bytes >= 2 * stray_bytes:
        texts = {MIXED: escaped.translate(_STRAYS)}
    else:
        texts = {}
    texts[WESTERN] = content.decode("cp1252", "replace")
    for name, codec in code_pages.items():
        with suppress(UnicodeDecodeError):
            texts[name] = content.decode(codec)
    return texts | {"utf-8": content.decode("utf-8", "replace")}
