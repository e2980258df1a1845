"""The text of ESP32 lines: undoing what terminals and spreadsheets did to it, and its lists."""

import base64
import re

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array

MARK = b"CSI_DATA,"
#: Stands for the fields of a damaged line.
NO_NUMBER = np.iinfo(np.int64).min
_ADDRESS = re.compile(rb"(?i)([\da-f]{2}:){5}[\da-f]{2}")
#: Ends of lines, the zeros of UTF-16, and marks of byte order.
_NO_TEXT = b"\r\n\0\xef\xbb\xbf\xfe\xff"
#: A terminal's colours and movements of the cursor.
_ESCAPE = re.compile(rb"\x1b(?:\[[0-?]*[ -/]*[@-~]|\(B)")
#: The length of a list, one more field, and the list.
_BASE64 = re.compile(rb"(?i),(\d{2,3}),\d+,((?:[a-z\d+/]{4}){17,}(?:[a-z\d+/]{2}[a-z\d+/=]=)?)")
_SPACE, _COMMA, _MINUS, _ZERO, _CLOSING = b" ,-0]"


def visible(row: bytes) -> bytes:
    """What a console shows of one of its rows."""
    return _ESCAPE.sub(b"", row.translate(None, _NO_TEXT))


def as_printed(rows: list[bytes]) -> bytes:
    """One line from a console's rows: with commas, no quotes, and its list in brackets."""
    width = max(map(len, rows))  # a console drops the space that ends a row
    line = b"".join([*(row.ljust(width) for row in rows[:-1]), rows[-1]]).replace(b'"', b"")
    for separator in (b";", b"\t"):
        if separator in line and re.search(b"(CSI_DATA|type)" + separator, line):
            line = re.sub(rb"(?<=\d),(?![^[]*])", b".", line).replace(separator, b",")
    if line.find(b"[", line.find(MARK)) < 0 and (match := _BASE64.search(line)):
        values = np.frombuffer(base64.b64decode(match[2]), np.int8)
        if len(values) == int(match[1]):
            return line.replace(match[2], str(values.tolist()).encode())
    return line


def read_fields(lines: list[bytes], columns: list[int]) -> Array:
    """(lines, columns) an address and whole numbers, from between commas; 0 in a column -1."""
    present = np.flatnonzero(np.array(columns) >= 0)
    table = np.zeros((len(lines), len(columns)), np.int64)
    kind = [("address", "S24"), ("numbers", np.int64, (len(present) - 1,))]
    wanted = [column for column in columns if column >= 0]
    try:
        read = np.loadtxt(lines, kind, None, ",", usecols=wanted, ndmin=1, encoding="latin-1")
    except ValueError:
        if half := len(lines) // 2:
            return np.vstack([read_fields(some, columns) for some in (lines[:half], lines[half:])])
        return table + NO_NUMBER
    table[:, present[1:]] = read["numbers"]
    texts, which = np.unique(read["address"], return_inverse=True)
    found = [_ADDRESS.fullmatch(text.strip()) for text in texts]
    addresses = [int(one[0].replace(b":", b""), 16) if one else NO_NUMBER for one in found]
    table[:, 0] = np.take(addresses, which)
    return table


@kernel
def read_lists(text: Array, count: int) -> tuple[Array, Array, Array]:
    """Successive lists, each closed by a bracket, of numbers between spaces or commas.

    Returns:
        All the numbers, and (count,) each list's first index and its length; 0 if it is damaged.
    """
    values = np.empty(len(text) // 2 + 2, np.int16)
    firsts = np.zeros(count + 1, np.int64)
    lengths = np.zeros(count, np.int64)
    row = total = number = digits = 0
    sign = 1
    sound = True
    for byte in text:
        # Without branches, since the processor cannot predict the numbers' lengths.
        digit = (byte >= _ZERO) & (byte <= _ZERO + 9)
        minus = byte == _MINUS
        ends_number = (byte == _SPACE) | (byte == _COMMA) | (byte == _CLOSING)
        sound &= (digit & (digits < 4)) | (minus & (digits == 0)) | ends_number
        values[np.uint64(total)] = sign * number
        total += ends_number & (digits > 0)
        number = (10 * number + byte - _ZERO) * digit
        digits = (digits + 1) * digit
        sign = sign * digit + ends_number - minus
        if byte == _CLOSING:
            lengths[row] = (total - firsts[row]) * sound
            row += 1
            firsts[row] = total
            sound = True
    return values, firsts, lengths
