"""Delimited text as cells, found and grouped with array operations.

Exports have ragged rows, text amid the data and stamps in forms that no CSV library parses at
speed. But a column has few *shapes*: with each digit written as 0, a month of stamps is one text.
So a pattern is matched once for each shape, and the digits of all its cells are read together.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

LONGEST_CELL = 160
"""Bytes. The rest of a longer cell is not looked at."""
_BLOCK_BYTES = 2**20
_ZERO, _NEWLINE, _QUOTE = b'0\n"'
SHAPE = str.maketrans("123456789", "0" * 9)


class Shape(NamedTuple):
    """The cells of a column that differ only in their digits."""

    text: str
    rows: Ints
    digits: Bytes
    """One line for each digit of the text, one column for each cell."""

    def number(self, span: tuple[int, int]) -> Ints:
        """The whole number that the digits in a span of the text spell, in each cell."""
        total = np.zeros(len(self.rows), np.int64)
        for digit in self.digits[self.text.count("0", 0, span[0]) :][: self.text.count("0", *span)]:
            total *= 10
            total += digit
        return total


class _Block(NamedTuple):
    first_row: int
    data: Bytes
    edges: NDArray[np.int32]
    """Cell `c` of a row lies between `edges[c]` and `edges[c + 1]`, both left out."""


class Grid:
    """The lines of a text, each cut or padded to `width` cells."""

    def __init__(self, data: bytes, offset: int, separator: str, width: int) -> None:
        """The rows begin at byte `offset`. The text ends with a line end."""
        self._blocks: list[_Block] = []
        self.rows = 0
        overfull, blank = [np.zeros(0, bool)], [np.zeros(0, bool)]
        while offset < len(data):
            end = data.find(b"\n", offset + _BLOCK_BYTES) + 1 or len(data)
            block = np.frombuffer(data, np.uint8, end - offset, offset)
            edges, too_long, empty = _split(block, ord(separator), width)
            self._blocks.append(_Block(self.rows, block, edges))
            overfull.append(too_long)
            blank.append(empty)
            self.rows, offset = self.rows + len(empty), end
        self.overfull: Flags = np.concatenate(overfull)
        """Rows with something beyond their last cell."""
        self.blank: Flags = np.concatenate(blank)

    def cells(self, row: int) -> list[str]:
        block = next(block for block in reversed(self._blocks) if block.first_row <= row)
        edges = block.edges[:, row - block.first_row]
        return [bare(_text(block.data[a + 1 : b][:LONGEST_CELL])) for a, b in pairwise(edges)]

    def shapes(self, column: int) -> Iterator[Shape]:
        for block in self._blocks:
            cells = _gather(block, column)
            digits = cells - np.uint8(_ZERO)
            is_digit = digits < 10
            shapes = cells - digits * is_digit
            for rows in _equal_rows(shapes):
                chosen = digits if len(rows) == len(cells) else digits[rows]
                yield Shape(
                    bare(_text(shapes[rows[0]])),
                    rows + block.first_row,
                    chosen.T[is_digit[rows[0]]],
                )

    def labels(self, column: int) -> tuple[Ints, list[str]]:
        """The distinct texts of a column, and which of them each row has."""
        codes, texts = np.zeros(self.rows, np.int64), dict[str, int]()
        for block in self._blocks:
            cells = _gather(block, column)
            for rows in sorted(_equal_rows(cells), key=lambda rows: rows[0]):
                text = bare(_text(cells[rows[0]]))
                codes[rows + block.first_row] = texts.setdefault(text, len(texts))
        return codes, list(texts)


def bare(cell: str) -> str:
    """A cell without its padding and quotes."""
    cell = cell.strip()
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        return cell[1:-1].replace('""', '"').strip()
    return cell


def _text(cell: Bytes) -> str:
    return cell.tobytes().rstrip(b"\0").decode(errors="replace")


def _split(data: Bytes, separator: int, width: int) -> tuple[NDArray[np.int32], Flags, Flags]:
    marks = np.flatnonzero((data == separator) | (data == _NEWLINE))
    ends_line = data[marks] == _NEWLINE
    if len(quotes := np.flatnonzero(data == _QUOTE)):
        # Quotes are counted line by line, so that a stray one spoils no other line.
        seen = quotes.searchsorted(marks)
        outside = ends_line | ((seen - np.maximum.accumulate(seen * ends_line)) % 2 == 0)
        marks, ends_line = marks[outside], ends_line[outside]
    last = np.flatnonzero(ends_line)
    first = np.concatenate([[0], last[:-1] + 1])
    edges = np.empty((width + 1, len(last)), np.int32)
    edges[0] = np.concatenate([[-1], marks[last[:-1]]])
    for column in range(width):
        edges[column + 1] = marks[np.minimum(first + column, last)]
    extra_cells = np.maximum(last - first + 1 - width, 0)
    overfull = marks[last] - edges[-1] > extra_cells
    for row in np.flatnonzero(overfull & (marks[last] - edges[-1] <= 3 * extra_cells)):
        rest = data[edges[-1, row] : marks[last[row]]].tobytes()
        overfull[row] = bool(rest.strip(b' "' + bytes([separator])))
    return edges, overfull, marks[last] - edges[0] == last - first + 1


def _gather(block: _Block, column: int) -> Bytes:
    """One cell a row, padded with zeros to a whole number of 8-byte words."""
    starts = block.edges[column] + 1
    lengths = np.clip(block.edges[column + 1] - starts, 0, LONGEST_CELL).astype(np.uint8)
    width = max(-(-int(lengths.max()) // 8) * 8, 8)
    padded = np.concatenate([block.data, np.zeros(width, np.uint8)])
    cells: Bytes = sliding_window_view(padded, width)[starts]
    if lengths.min() == lengths.max():
        cells[:, lengths[0] :] = 0
    else:
        cells *= np.arange(width, dtype=np.uint8) < lengths[:, None]
    return cells


def _equal_rows(cells: Bytes) -> list[Ints]:
    """The rows' numbers, in groups of equal content, each in ascending order."""
    varying = [word for word in cells.view(np.uint64).T if (word != word[0]).any()]
    if not varying:
        return [np.arange(len(cells))]
    order = np.lexsort(varying)
    differs = np.any([np.diff(word[order]) != 0 for word in varying], axis=0)
    return np.split(order, np.flatnonzero(differs) + 1)
