"""Repairs rows that have too many cells because a program wrote commas in text without quotes."""

import math
import re
from collections.abc import Collection
from itertools import combinations, zip_longest

from scenarios.formats.table import Row, Table

_MOST_TRIES = 3000


def _shape(cell: str) -> str:
    if re.search(r"[^\W\d_]", cell):
        return "text"
    return re.sub(r"\d+", "9", re.sub(r"^[+-]?\d+([.,]\d+)?$", "9", cell))


class Mender:
    """Tries each way to join neighbouring text cells, and keeps those that best fit what the
    whole rows have in each column. They must agree on the columns that are `needed`; any other
    cell on which they differ is left blank."""

    def __init__(self, table: Table, needed: Collection[int]) -> None:
        self._table, self._needed, self._width = table, needed, table.header.width
        self._shapes: list[set[str]] = [{""} for _ in range(self._width)]
        if any(row.width > self._width for row in table.rows):
            for row in [row for row in table.rows if row.width <= self._width][:1000]:
                for shapes, cell in zip(self._shapes, row.cells, strict=False):
                    shapes.add(_shape(cell))
        self.mended: list[int] = []

    def whole(self, row: Row) -> Row:
        """The row with its needed cells in their columns. Raises an `InputError` if in doubt."""
        if row.width <= self._width:
            return row
        shapes = [_shape(cell) for cell in row.cells]
        joints = [i for i in range(1, len(shapes)) if shapes[i - 1] == shapes[i] == "text"]
        counts = range(
            max(0, len(shapes) - self._width), min(row.width - self._width, len(joints)) + 1
        )
        if not counts or sum(math.comb(len(joints), count) for count in counts[:9]) > _MOST_TRIES:
            self._table.check_width(row)
            counts = range(1)
        misfits = {
            joined: sum(
                shape not in known
                for shape, known in zip(
                    (s for i, s in enumerate(shapes) if i not in joined), self._shapes, strict=False
                )
            )
            for count in counts[:9]
            for joined in combinations(joints, count)
        }
        least = min(misfits.values())
        if misfits.get(()) == least:  # it merely ends in more separators than the header
            return row
        rows = [self._joined(row, joined) for joined, count in misfits.items() if count == least]
        if len({tuple(self._table.text(r, column) for column in self._needed) for r in rows}) > 1:
            raise self._table.error(
                row,
                f"it has {row.width} cells, but the header has {self._width}, and it is not clear "
                "which belong together. Put quotes round any value that contains the separator.",
            )
        self.mended.append(row.number)
        readings = zip_longest(*(r.cells for r in rows), fillvalue="")
        cells = [own[0] if len(set(own)) == 1 else "" for own in readings]
        return Row(row.number, cells, self._width)

    def _joined(self, row: Row, joints: tuple[int, ...]) -> Row:
        cells: list[str] = []
        for index, cell in enumerate(row.cells):
            cells.append(f"{cells.pop()}, {cell}" if index in joints else cell)
        return Row(row.number, cells, self._width)
