"""Takes a script's place, so that a run on a user's own SUMO files needs none.

It plays recorded episodes, runs a configuration with no control, or serves a client in another
language. Its argument is the file of its `Plan`, and it is measured through a tap as a script is.
"""

import contextlib
import math
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec import Struct
from traci import constants as tc

from sumo_net import files, options
from sumo_net.process import SumoProcess
from sumo_net.programs import SumoError
from sumo_net.scripts import commands, starts
from sumo_net.scripts.commands import Command
from sumo_net.scripts.connections import ClientGone, RawConnection, awaited_client, listen_at
from sumo_net.scripts.line import BRIEFING_VARIABLE, ERROR_FILE, Briefing
from sumo_net.scripts.permissions import MOVES
from sumo_net.scripts.tap import Tap

_SIMULATION, _VEHICLE = tc.CMD_SET_SIM_VARIABLE, tc.CMD_SET_VEHICLE_VARIABLE
_PERSON, _TYPE = tc.CMD_SET_PERSON_VARIABLE, tc.CMD_SET_VEHICLETYPE_VARIABLE
_PLACING = (*MOVES, tc.VAR_VIA, tc.VAR_TYPE, tc.VAR_LINE, tc.CMD_STOP, tc.CMD_REROUTE_TRAVELTIME)
_CLOSE = commands.packed(tc.CMD_CLOSE, b"")


class PlannedEpisode(Struct, frozen=True):
    """An episode to play. Its options name files by their copies' names.

    With no `commands`, it takes single steps for as long as the plan says.
    """

    options: dict[str, str]
    commands: bytes | None = None
    takes_trucks: bool = True


class Plan(Struct, frozen=True):
    """What the stand-in does.

    Attributes:
        copies: The folder of the files that the episodes name.
        is_baseline: Whether to leave out the commands that control the traffic.
        longest_s: How long an episode with no commands may last.
        ends_when_empty: Whether it ends sooner, once no more vehicles are expected.
        address: Where to wait for a client, in place of any episodes.
    """

    episodes: list[PlannedEpisode] = []
    copies: str = ""
    is_baseline: bool = False
    longest_s: float = 0
    ends_when_empty: bool = False
    address: str = ""


def without_control(recorded: list[Command]) -> Iterator[Command]:
    """Yield the commands that bring traffic or time, and leave out those that control it.

    Getters stay, so that any random numbers that they draw are drawn here too.
    """
    has_stepped, just_added, just_copied = False, set[str](), set[str]()
    for command in recorded:
        kind = command.kind
        if kind == tc.CMD_SIMSTEP:
            has_stepped, just_added, just_copied = True, set(), set()
        elif command.sets(_TYPE, tc.COPY):
            just_copied.add(commands.untyped(command.argument))
        elif command.sets(_VEHICLE, tc.ADD, tc.ADD_FULL):
            just_added.add(command.target[1])
        elif not (
            kind in commands.GETS
            or kind in (tc.CMD_EXECUTEMOVE, tc.CMD_SET_ROUTE_VARIABLE)
            or (kind == _TYPE and (not has_stepped or command.target[1] in just_copied))
            or (command.sets(_VEHICLE, *_PLACING) and command.target[1] in just_added)
            or command.sets(_PERSON, tc.ADD, tc.APPEND_STAGE)
            or command.sets(tc.CMD_SET_CALIBRATOR_VARIABLE, tc.CMD_SET_FLOW)
            or command.sets(_SIMULATION, tc.CMD_SAVE_SIMSTATE, tc.CMD_LOAD_SIMSTATE, tc.VAR_SCALE)
        ):
            continue
        yield command


def _fetch(name: str, plan: Plan, scratch: Path) -> None:
    """Put a copy where SUMO runs. A record is only data, so it may name no other place."""
    if not name or Path(name).name != name or ":" in name:
        raise SumoError(f'the record names the file "{name:.100}", which is not one of its own.')
    if not (scratch / name).exists() and (source := Path(plan.copies, name)).is_file():
        shutil.copyfile(source, scratch / name)


def _play(episode: PlannedEpisode, plan: Plan, briefing: Briefing, scratch: Path) -> None:
    given = {name: own for name, own in episode.options.items() if options.is_replayed(name)}
    for option in episode.options.keys() & options.INPUT_FILES:
        given[option] = episode.options[option]
        for name in given[option].split(","):
            _fetch(name, plan, scratch)
    files.write_options(scratch / files.CONFIGURATION, given | files.QUIET)
    sumo = SumoProcess(
        "on your files", scratch, briefing.window == "wanted", clients=[RawConnection]
    )
    tap = Tap(sumo.traci.ask, briefing, starts.Start(str(scratch)))
    tap.takes_trucks = episode.takes_trucks
    with _running(sumo, tap):
        if episode.commands is None:
            _step_to_the_end(tap, plan)
            return
        recorded = commands.split(episode.commands)
        for command in without_control(recorded) if plan.is_baseline else recorded:
            if command.sets(_SIMULATION, tc.CMD_SAVE_SIMSTATE, tc.CMD_LOAD_SIMSTATE):
                _fetch(commands.untyped(command.argument), plan, scratch)
            if command.kind not in (tc.CMD_LOAD, tc.CMD_SET_GUI_VARIABLE):
                tap.answer(command.raw)


def _step_to_the_end(tap: Tap, plan: Plan) -> None:
    step, expected = (
        commands.about(tc.CMD_GET_SIM_VARIABLE, variable)
        for variable in (tc.VAR_DELTA_T, tc.VAR_MIN_EXPECTED_VEHICLES)
    )
    [step_s] = commands.get(tap.answer, [step])
    for _ in range(math.ceil(round(plan.longest_s / step_s, 6))):
        tap.answer(commands.step(0))
        if plan.ends_when_empty and not commands.get(tap.answer, [expected])[0]:
            return


def _serve(plan: Plan, briefing: Briefing, scratch: Path) -> None:
    with listen_at(plan.address) as server:
        client = awaited_client(server, Path(briefing.folder))
    start = starts.Start(str(Path.cwd()))
    sumo = SumoProcess(
        "on your files",
        scratch,
        briefing.window == "wanted",
        clients=[RawConnection],
        source=starts.with_options(briefing.source, start, briefing),
        working_folder=Path.cwd(),
    )
    tap = Tap(sumo.traci.ask, briefing, start)
    with contextlib.closing(client), _running(sumo, tap), contextlib.suppress(ClientGone):
        while (content := client.receive(math.inf)) and content != _CLOSE:
            client.send(tap.answer(content))
        answer = tap.answer(_CLOSE)
        sumo.wait()  # so that the outputs are whole when the client's close returns
        client.send(answer)


@contextlib.contextmanager
def _running(sumo: SumoProcess, tap: Tap) -> Iterator[None]:
    try:
        with sumo.watched():
            yield
            tap.finish()
    finally:
        sumo.close(orderly=True)


def main() -> None:
    briefing = Briefing.read(os.environ[BRIEFING_VARIABLE])
    plan = msgspec.msgpack.decode(Path(sys.argv[1]).read_bytes(), type=Plan)
    try:
        with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
            if plan.address:
                _serve(plan, briefing, Path(scratch))
            for episode in plan.episodes:
                _play(episode, plan, briefing, Path(scratch))
    except (SumoError, commands.NotTraci) as error:
        Path(briefing.folder, ERROR_FILE).write_text(str(error), "utf-8")
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(1)


if __name__ == "__main__":
    main()
