"""Forecasts Casablanca's queue a week ahead from every Monday of a year, and prints the skill.

python benchmarks/forecast.py [2024 2025]   needs ports/ under QUAYLINE_DATA
python benchmarks/forecast.py tuning        the second half of 2023, on which the spreads were set
python benchmarks/forecast.py speed         two weeks of the bay, beside the main job

Each year's scenario is what `quayline port` makes of the calls that had left before it began.
"""

import csv
import datetime
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import quayline

SPANS = {
    "tuning": ("2023-07-03", 25),
    "2024": ("2024-01-01", 53),
    "2025": ("2025-01-06", 51),
}


def write(path: Path, rows: list[dict]) -> Path:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def backtest(name: str, folder: Path) -> None:
    first, weeks = SPANS[name]
    rows = []
    for path in sorted(Path(os.environ["QUAYLINE_DATA"], "ports").glob("casablanca_calls*.csv")):
        rows += csv.DictReader(path.read_text("utf-8").splitlines())
    before = write(folder / "before.csv", [row for row in rows if row["unberthed"] < first])
    quayline.port(before, out=folder / "port")
    end = datetime.datetime.fromisoformat(first) + datetime.timedelta(weeks=weeks)
    calls = write(folder / "calls.csv", rows)
    result = quayline.forecast(
        folder / "port", now=calls, at=end, backtest=weeks, out=folder / "out"
    )
    for which, own in result.forecast.backtest.items():
        errors = f"{own.error:.2f} | {own.as_today_error:.2f}"
        print(
            f"| {name}, {which} | {own.forecasts} | {errors} | {own.held_share:.0%} |", flush=True
        )


def speed(folder: Path) -> None:
    rows = [
        {"vessel": f"Ship {n}", "length_m": 300, "moves": 5000, "status": "At anchor"}
        | {"arrived": f"2026-03-02 {n:02}:00"}
        for n in range(20)
    ]
    now = ("--now", write(folder / "now.csv", rows), "--days", "14")
    for words in (("run", "port-outage"), ("forecast", "port-outage", *now)):
        began = time.monotonic()
        command = [sys.executable, "-m", "quayline", *words, "--out", folder / words[0]]
        subprocess.run(command, check=True, capture_output=True)
        print(f"{words[0]}: {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("2024", "2025"):
        with tempfile.TemporaryDirectory() as scratch:
            speed(Path(scratch)) if part == "speed" else backtest(part, Path(scratch))
