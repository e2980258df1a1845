"""The numbers in lines of text, read at the speed of compiled code."""

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array

MOST_FIELDS = 48
#: Stands for a field that is neither a whole number nor an address.
NO_NUMBER = np.iinfo(np.int64).min

_SPACE, _COMMA, _MINUS, _COLON, _ZERO, _CLOSING, _LOWER_A = b" ,-:0]a"
_ADDRESS_CHARS = 17


@kernel
def _field(data: Array, start: int, end: int) -> int:
    """A whole number, or an address aa:bb:cc:dd:ee:ff."""
    while start < end and data[start] == _SPACE:
        start += 1
    is_address = end - start == _ADDRESS_CHARS and data[start + 2] == _COLON
    negative = start < end and data[start] == _MINUS
    if not 0 < end - start - negative <= 18:
        return NO_NUMBER
    value = 0
    for at in range(start + negative, end):
        digit = int(data[at]) - _ZERO
        letter = (int(data[at]) | 32) - _LOWER_A
        if 0 <= digit <= 9:
            value = value * (16 if is_address else 10) + digit
        elif is_address and 0 <= letter <= 5:
            value = value * 16 + 10 + letter
        elif not (is_address and (at - start) % 3 == 2):
            return NO_NUMBER
    return -value if negative else value


@kernel
def read_fields(data: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """The fields that end in a comma (n, MOST_FIELDS + 1), padded with zeros, and their counts."""
    table = np.zeros((len(starts), MOST_FIELDS + 1), np.int64)
    counts = np.zeros(len(starts), np.int64)
    for row in range(len(starts)):
        first = starts[row]
        for at in range(starts[row], ends[row]):
            if data[at] == _COMMA:
                if counts[row] < MOST_FIELDS:
                    table[row, counts[row]] = _field(data, first, at)
                counts[row] += 1
                first = at + 1
    return table, counts


@kernel
def read_lists(data: Array, starts: Array, ends: Array) -> tuple[Array, Array, Array]:
    """Lists of up to four digits a number, between spaces or commas, closed by a bracket at `ends`.

    Returns:
        All the numbers, each list's first index into them, and its count (0 if it is damaged).
    """
    values = np.empty(len(data) // 2 + 2, np.int16)
    firsts = np.zeros(len(starts), np.int64)
    counts = np.zeros(len(starts), np.int64)
    total = 0
    for row in range(len(starts)):
        firsts[row] = total
        number = 0
        digits = 0
        sign = 1
        sound = True
        for byte in data[starts[row] : ends[row] + 1]:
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
        counts[row] = total - firsts[row] if sound else 0
    return values, firsts, counts
