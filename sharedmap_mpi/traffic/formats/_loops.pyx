# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""The readers' loops that NumPy would need many passes for. _loops.pyi documents each name."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int32_t, int64_t, uint64_t

import numpy as np

cdef enum:
    MOST_DIGITS = 18  # such a number stays below limits.MAX_EXACT


def whole_numbers(bytes text not None):
    cdef Py_ssize_t size = len(text), found = 0, lines = 0, before = 0
    values, counts = np.empty(size // 2 + 1, np.int64), np.empty(size + 1, np.int64)
    cdef int64_t[::1] value_at = values, count_at = counts
    cdef const unsigned char* at = text
    cdef const unsigned char* end = at + size  # holds a zero byte, which ends the last number
    cdef const unsigned char* start
    cdef uint64_t value
    with nogil:
        while True:
            start, value = at, 0
            while <unsigned char>(at[0] - c"0") < 10:
                value = 10 * value + (at[0] - c"0")
                at += 1
            if at - start > MOST_DIGITS:
                at = start
                break
            if at > start:
                value_at[found] = value
                found += 1
            if at[0] == c"\n" or at == end:
                count_at[lines], before = found - before, found
                lines += 1
                if at == end:
                    break
            elif at[0] != c" " and at[0] != c"\t":
                break
            at += 1
    return (values[:found].copy(), counts[:lines].copy()) if at == end else None


def run_automaton(bytes text not None, const uint64_t[::1] moves, uint64_t state):
    cdef const unsigned char* codes = text
    cdef Py_ssize_t i, size = len(text)
    with nogil:
        for i in range(size):  # a shift, unlike a second look-up, need not wait for memory
            state = moves[codes[i]] >> (state & 63)
    return state & 63


def count_words(bytes text not None):
    cdef const unsigned char* codes = text
    cdef Py_ssize_t i, size = len(text)
    cdef unsigned int words = 0
    with nogil:
        for i in range(size):  # the text ends in a zero byte
            words += (codes[i] > c" ") & (codes[i + 1] <= c" ")
    return words


def has_lone_zero(bytes text not None):
    cdef const unsigned char* codes = text
    cdef Py_ssize_t i, size = len(text)
    cdef unsigned char found = codes[0] == c"0" and codes[1] <= c" "
    with nogil:
        for i in range(1, size):
            found |= (codes[i - 1] <= c" ") & (codes[i] == c"0") & (codes[i + 1] <= c" ")
    return found != 0


def spaced(bytes text not None, str delimiter):
    cdef Py_ssize_t i, size = len(text)
    cdef bytes result = PyBytes_FromStringAndSize(NULL, size)
    cdef const unsigned char* codes = text
    cdef unsigned char* out = result
    cdef unsigned char mark = ord(delimiter)
    with nogil:
        for i in range(size):
            out[i] = <unsigned char>c" " if codes[i] == mark else codes[i]
    return result


cdef inline uint64_t scramble(uint64_t bits) noexcept nogil:
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBULL
    return bits ^ bits >> 31


def arcs_cancel(const int32_t[::1] starts, const int32_t[::1] heads, const int32_t[:] weights):
    cdef uint64_t total = 0, tail, head, mark
    cdef Py_ssize_t arc
    cdef bint weighted = weights is not None
    with nogil:
        for tail in range(<uint64_t>starts.shape[0] - 1):
            for arc in range(starts[tail], starts[tail + 1]):
                head = heads[arc]
                mark = scramble(min(tail, head) << 32 | max(tail, head))
                if weighted:
                    mark = scramble(mark + weights[arc])
                total += mark * <uint64_t>(<int>(tail < head) - <int>(tail > head))
    return total == 0
