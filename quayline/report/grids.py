"""Reads a table into a grid of things against time, of bounded size."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Row = dict[str, str]
MOST_COLUMNS = 480


@dataclass(frozen=True)
class Grid:
    """Means by key and time, for each column asked for. NaN where there was no value."""

    edges_h: NDArray[np.float64]
    values: dict[str, NDArray[np.float64]]

    @property
    def middles_h(self) -> NDArray[np.float64]:
        return (self.edges_h[:-1] + self.edges_h[1:]) / 2


def read_grid(
    rows: Iterable[Row],
    key: Callable[[Row], Hashable],
    keys: Sequence[Hashable],
    columns: Sequence[str],
    span_s: tuple[float, float],
    step_s: float,
) -> Grid:
    """A row with `interval_s` is filed under its start; any other under the step that it ends."""
    from_s, to_s = span_s
    step_s *= max(1, np.ceil((to_s - from_s) / step_s / MOST_COLUMNS))
    count = max(1, int(np.ceil((to_s - from_s) / step_s)))
    places = {name: index for index, name in enumerate(keys)}
    sums, counts = np.zeros((2, len(columns), len(keys), count))
    for row in rows:
        if (place := places.get(key(row))) is not None:
            time_s = float(row["time_s"]) - ("interval_s" not in row) / 1000
            at = min(max(int((time_s - from_s) // step_s), 0), count - 1)
            for index, column in enumerate(columns):
                if row[column]:
                    sums[index, place, at] += float(row[column])
                    counts[index, place, at] += 1
    means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    edges_h = (from_s + step_s * np.arange(count + 1)) / 3600
    return Grid(edges_h, dict(zip(columns, means, strict=True)))
