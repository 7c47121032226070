"""Reads the two weekdays of PeMS data on I-710."""

import csv
from pathlib import Path

import numpy as np

DAYS = ("2026-06-02", "2026-06-03")


def five_minute_counts(data: Path, pattern: str) -> dict[str, np.ndarray]:
    rows = []
    for day in DAYS:
        with (data / pattern.format(day=day)).open() as file:
            rows += csv.DictReader(file)
    names = [name for name in rows[0] if name != "timestamp"]
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in names}


def hourly(counts: np.ndarray) -> np.ndarray:
    return 12 * np.nanmean(counts.reshape(len(DAYS), 24, 12), axis=(0, 2))


def trustworthy(counts: dict[str, np.ndarray]) -> list[str]:
    """PeMS fills a dead station with another's values, so copies are not measurements."""
    return [
        name
        for name, own in counts.items()
        if all(np.mean(own == other) < 0.5 for key, other in counts.items() if key != name)
    ]
