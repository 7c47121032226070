"""The one reader of tables, as people and spreadsheets really save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from broker.errors import InputError
from scenarios.numbers import Notation
from scenarios.text import read_text

MAX_ROWS = 100_000
_HEADER_WITHIN_ROWS = 50
_SEPARATORS = ",;\t|"


def fold(header: str) -> str:
    """A header without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


@dataclass(frozen=True)
class Row:
    number: int  # as a spreadsheet or an editor counts, from 1
    cells: list[str]


class Table:
    """Title rows above the header, blank rows and rows that begin with # are passed over."""

    def __init__(self, path: Path, score: Callable[[set[str]], int], expected: str) -> None:
        """The header is the first row whose folded cells get the highest `score`, above 0."""
        self.path = path
        text = read_text(path)
        best = 0
        for separator in _SEPARATORS:
            for row in islice(self._split(text, separator), _HEADER_WITHIN_ROWS):
                if (points := score({fold(cell) for cell in row.cells})) > best:
                    best, self.header, chosen = points, row, separator
        if not best:
            raise InputError(f"{path}: no header row was found. It needs {expected}.")
        rows = (row for row in self._split(text, chosen) if row.number > self.header.number)
        self.rows = [row for row in islice(rows, MAX_ROWS + 1) if row.cells != self.header.cells]
        if len(self.rows) > MAX_ROWS:
            raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
        self._notation = Notation((cell for row in self.rows for cell in row.cells), chosen)

    def _split(self, text: str, separator: str) -> Iterator[Row]:
        # Comments go first, because a quotation mark in one would swallow the rows after it.
        text = re.sub(r"(?m)^#(?!\s*[,;\t|]).*$", "", text)
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        number = 1
        try:
            for raw in reader:
                cells = [unicodedata.normalize("NFC", cell).strip() for cell in raw]
                while cells and not cells[-1]:
                    cells.pop()
                if cells and not re.match(r"#\s*\S", cells[0]):
                    yield Row(number, cells)
                number = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.path}, row {number}: {error}. Check its quotes.") from None

    def column(self, *names: str) -> int | None:
        """The column with the first of these headers that the table has."""
        folded = [fold(cell) for cell in self.header.cells]
        for name in map(fold, names):
            if folded.count(name) > 1:
                twice = self.header.cells[folded.index(name)]
                raise self.error(self.header, f'two columns are called "{twice}". Rename one.')
            if name in folded:
                return folded.index(name)
        return None

    def check_width(self, row: Row) -> None:
        if len(row.cells) > len(self.header.cells):
            raise self.error(
                row,
                f"it has {len(row.cells)} cells, but the header has {len(self.header.cells)}. "
                "Put quotes round any value that contains the separator.",
            )

    def text(self, row: Row, column: int | None) -> str:
        return row.cells[column] if column is not None and column < len(row.cells) else ""

    def number(self, row: Row, column: int | None, low: float, high: float) -> float | None:
        """None for an empty cell."""
        if column is None or not (cell := self.text(row, column)):
            return None
        header = self.header.cells[column]
        try:
            value = self._notation.parse(cell)
        except ValueError as error:
            raise self.error(row, f'{header} is "{cell:.40}", which {error}') from None
        if not low <= value <= high:
            raise self.error(row, f"{header} is {cell}, but must be from {low:,g} to {high:,g}.")
        return value

    def flag(self, row: Row, column: int | None) -> bool:
        word = self.text(row, column).casefold()
        if word in ("yes", "y", "true", "1", "1.0", "x"):
            return True
        if word in ("no", "n", "false", "0", "0.0", "-", ""):
            return False
        raise self.error(row, f'{self.header.cells[column or 0]} is "{word:.40}". Write yes or no.')

    def error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self.path}, row {row.number}: {problem}")

    def for_each_row(self, read: Callable[[Row], None]) -> None:
        """Read every row, and then raise the faults of all of them together."""
        problems: list[str] = []
        for row in self.rows:
            try:
                read(row)
            except InputError as error:
                problems += error.problems
        raise_all(problems)


def raise_all(problems: Sequence[str], most: int = 12) -> None:
    if len(problems) > most:
        problems = [*problems[:most], f"… and {len(problems) - most:,} more."]
    if problems:
        raise InputError(*problems)
