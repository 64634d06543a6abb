"""Find the rows that repeat an earlier one bit for bit.

Each function numbers the rows, and returns the first row that has each number. A table remembers one value for each
hash. So different values never share a number, but a value that was pushed out gets another. They return None
if the values repeat too seldom for this to pay.
"""

import numpy as np
from numpy.typing import NDArray

from rtfit.core.runtime.arrays import Ints
from rtfit.core.runtime.compiling import frozen, jit

_SLOT_BITS = 16
#: 2**64 over the golden ratio, which spreads any pattern of bits over the top ones.
_SPREAD = 0x9E3779B97F4A7C15


def of_words(words: NDArray[np.uint64], numbers: Ints) -> Ints | None:
    """Number values of eight bytes."""
    table, firsts = _room(len(numbers))
    count = _number_words(frozen(np.ascontiguousarray(words)), table, numbers, firsts)
    return None if count < 0 else firsts[:count].copy()


def of_texts(data: NDArray[np.uint8], offsets: Ints, numbers: Ints) -> Ints | None:
    """Number the runs of bytes between `offsets`. The machine has to be little-endian."""
    table, firsts = _room(len(numbers))
    # Eight bytes from every position that has as many left.
    words = np.ndarray(max(len(data) - 7, 0), np.uint64, data, strides=1)
    count = _number_texts(frozen(words), frozen(offsets.astype(np.int64, copy=False)), table, numbers, firsts)
    return None if count < 0 else firsts[:count].copy()


def _room(rows: int) -> tuple[Ints, Ints]:
    return np.full(2**_SLOT_BITS, -1, np.int32), np.empty(min(rows // 4 + 64, 2**30), np.int64)


@jit
def _number_words(words: NDArray[np.uint64], table: Ints, numbers: Ints, firsts: Ints) -> int:
    count = 0
    for row in range(len(numbers)):
        slot = (words[row] * np.uint64(_SPREAD)) >> np.uint64(64 - _SLOT_BITS)
        if table[slot] < 0 or words[np.uint64(firsts[np.uint64(table[slot])])] != words[row]:
            if count == len(firsts):
                return -1
            table[slot] = count
            firsts[count] = row
            count += 1
        numbers[row] = table[slot]
    return count


@jit
def _number_texts(words: NDArray[np.uint64], offsets: Ints, table: Ints, numbers: Ints, firsts: Ints) -> int:
    """A text's first and last words may overlap. Reading them so, texts of up to 16 bytes need no loop or branch."""
    count = 0
    spread = np.uint64(_SPREAD)
    index = np.uint64
    for row in range(len(numbers)):
        start = offsets[row]
        size = offsets[row + 1] - offsets[row]
        slot = index(0)
        number = -1
        if start + size < len(words):  # The last few rows cannot be read in words, and count as new.
            last = max(size - 8, 0)
            surplus = index(min(8 * max(8 - size, 0), 63))
            head = words[index(start)] << surplus
            tail = words[index(start + last)] << surplus
            digest = (((head >> surplus) + index(size)) * spread ^ tail >> surplus) * spread
            at = 8
            while at < last:
                digest = (digest ^ words[index(start + at)]) * spread
                at = at + 8
            slot = digest >> index(64 - _SLOT_BITS)
            number = table[slot]
            if number >= 0:
                first = index(firsts[index(number)])
                other = offsets[first]
                at = 8
                same = offsets[first + index(1)] - other == size
                same &= (words[index(other)] << surplus == head) & (words[index(other + last)] << surplus == tail)
                while same and at < last:
                    same = words[index(start + at)] == words[index(other + at)]
                    at = at + 8
                number = number if same else -1
        if number < 0:
            if count == len(firsts):
                return -1
            number = count
            table[slot] = count
            firsts[count] = row
            count += 1
        numbers[row] = number
    return count
