"""Tries a whole agent in short runs, and holds it to the contract of any role that it replaces."""

import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from agents.messages import CargoMoved, CargoOrder
from agents.role import Contract
from broker.federation import JOURNAL_FILE
from broker.journal import JournalReader, Round
from quayline.execution.launch import RunFailed, run
from quayline.execution.resume import resume
from quayline.results.formatting import clock
from quayline.results.result import RunResult
from scenarios.files import SCENARIO_FILE
from scenarios.resolved import load_without_plugins
from scenarios.roles import CONTRACTS

Finding = tuple[str, str, str]  # its kind as in `CheckProblem`, its text and any detail
_PORT = ("hub", {"duration_h": 72})
_ROAD = (
    "port-outage",
    {"start_h": 7, "duration_h": 2, "sample": 0.1, "traffic.engine": "metanet", "disruptions": []},
)
_QUICK = {"run.report": False, "run.undisrupted": False}


def usual_scenario(role: str, reads: set[str]) -> tuple[str, dict[str, Any]]:
    """Return a bundled scenario in which such an agent has something to do, and its keys."""
    is_of_road = role in ("traffic", "freeway") or reads & {"DetectorReadings", "RoadState"}
    return _ROAD if is_of_road or role == "region" else _PORT


def try_agent(
    role: str, name: str, scenario: str | Path, keys: Mapping[str, Any]
) -> tuple[int, list[Finding]]:
    """Return how many messages the agent sent, and what is wrong with it."""
    with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
        options: dict[str, Any] = {"use": {role: name}, "set": _QUICK | dict(keys)}
        try:
            first = run(scenario, out=Path(scratch, "first"), **options)
        except RunFailed as error:
            failure = error.result.summary.failure
            assert failure
            return 0, [("invalid", str(failure), failure.detail)]
        times_ms = _times_ms(first, role)
        found = [("invalid", text, "") for text in _breaches(first, role, times_ms)]
        try:
            if run(scenario, out=Path(scratch, "second"), **options).trace_hash != first.trace_hash:
                fix = (
                    "Draw from quayline.stream(self.context.seed, NAME), and do not read the clock"
                )
                found.append(("repeat", f"a second run has other messages. {fix}", ""))
            else:
                half_h = first.summary.simulated_h / 2
                fork = resume(first.folder, at_h=half_h, out=Path(scratch, "fork"), set=_QUICK)
                if fork.trace_hash != first.trace_hash:
                    fix = "Keep all that changes in its attributes, not in globals or the class"
                    found.append(("state", f"a resumed run has other messages. {fix}", ""))
        except RunFailed as error:
            found.append(("repeat", f"a repeat failed: {error}", ""))
    return sum(len(own) for (_, is_own), own in times_ms.items() if is_own), found


def _times_ms(result: RunResult, role: str) -> dict[tuple[str, bool], list[int]]:
    """Return when each kind of message was sent, by this role and by any other."""
    times_ms = defaultdict[tuple[str, bool], list[int]](list)
    for record in JournalReader(result.folder / JOURNAL_FILE):
        for sent in record.messages if isinstance(record, Round) else ():
            times_ms[sent.kind, sent.sender == role].append(record.time_ms)
    return times_ms


def _breaches(
    result: RunResult, role: str, times_ms: Mapping[tuple[str, bool], list[int]]
) -> Iterator[str]:
    s = load_without_plugins(result.folder / SCENARIO_FILE).scenario
    for duty in CONTRACTS.get(role, Contract()).duties:
        sent_ms = set(times_ms[duty.message, True])
        due_ms = {
            *times_ms[duty.answers, False],
            *([s.start_ms, s.end_ms] if duty.is_regular else []),
        }
        rule = f"It must send one {duty.when}"
        if missed_ms := sorted(due_ms - sent_ms):
            yield f"it sent no {duty.message} at {clock(missed_ms[0] / 1000, True)}. {rule}"
        elif not (sent_ms or duty.is_rare) and (
            not duty.only_with or times_ms[duty.only_with, False]
        ):
            yield f"it never sent {duty.message}. {rule}"
    yield from _beyond_orders(result) if role == "terminal" else ()
    for ledger in result.summary.unkept_ledgers:
        yield f'its tally has no part of the ledger "{ledger}". {CONTRACTS[role].ledgers[ledger]}'


def _beyond_orders(result: RunResult) -> Iterator[str]:
    """Name the first answer that moves more than was ordered at its quay."""
    left = Counter[tuple[float, str, str]]()
    for time_s, said in JournalReader(result.folder / JOURNAL_FILE).messages(
        CargoOrder, CargoMoved
    ):
        assert isinstance(said, CargoOrder | CargoMoved)
        for kind in ("imports", "exports", "empties"):
            boxes = getattr(said, kind)
            left[time_s, said.quay, kind] += boxes if isinstance(said, CargoOrder) else -boxes
            if boxes < 0 or left[time_s, said.quay, kind] < 0:
                yield f"its CargoMoved at {clock(time_s, True)} has {kind} that nobody ordered"
                return
