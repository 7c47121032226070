"""A seeded campaign of short runs, each with one fault at a random moment. For Linux.

    python -m benchmarks.faults [sumo] [script] [models] [forecast] [hazards] [assess]
                                [--each 5] [--first 0] [--jobs 2]

Each must finish with the right hash, or fail with the cause named and then resume to it, and leave
no process behind. Each fault strikes `--each` times in each kind of run.
tests/campaign.py has both.
"""

import argparse
import shutil
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.campaign import (
    COMMAND_FAULTS,
    COMMANDS,
    SETUPS,
    command_trial,
    findings,
    reference,
    trial,
)


def campaign(setup: str, each: int, first: int, jobs: int) -> Counter[tuple[str, str]]:
    faults = SETUPS[setup][1]
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(jobs) as pool:
        right = reference(Path(scratch, "alone"), setup)

        def one(seed: int) -> tuple[str, str]:
            try:
                return trial(seed, Path(scratch, str(seed)), *right, setup)
            except Exception as error:
                fault = " ".join(faults[seed % len(faults)])
                print(f"{setup}, seed {seed}, {fault}: {error!r:.1500}", flush=True)
                return fault, "WRONG"
            finally:
                shutil.rmtree(Path(scratch, str(seed)), ignore_errors=True)

        return Counter(pool.map(one, range(first, first + each * len(faults))))


def of_command(name: str, each: int, first: int) -> Counter[tuple[str, str]]:
    counts = Counter[tuple[str, str]]()
    with tempfile.TemporaryDirectory() as scratch:
        right = findings(name, Path(scratch, "alone"))
        for seed in range(first, first + each * len(COMMAND_FAULTS)):
            try:
                counts[command_trial(seed, Path(scratch, str(seed)), name, right)] += 1
            except Exception as error:
                print(f"{name}, seed {seed}: {error!r:.1500}", flush=True)
                counts[COMMAND_FAULTS[seed % len(COMMAND_FAULTS)], "WRONG"] += 1
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setups", nargs="*", default=[*SETUPS, *COMMANDS])
    for name, default in (("--each", 5), ("--first", 0), ("--jobs", 2)):
        parser.add_argument(name, type=int, default=default)
    given, is_wrong = parser.parse_args(), False
    for setup in given.setups:
        if setup in COMMANDS:
            counts = of_command(setup, given.each, given.first)
        else:
            counts = campaign(setup, given.each, given.first, given.jobs)
        for (fault, outcome), count in sorted(counts.items()):
            print(f"{setup:7} {fault:18} {outcome:9} {count:4}", flush=True)
            is_wrong |= outcome == "WRONG"
    return is_wrong


if __name__ == "__main__":
    sys.exit(main())
