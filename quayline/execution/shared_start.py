"""Lets a run take over the beginning of a sibling that differs only in what it does later.

Where the strategies differ, those roles are replayed on the sibling's journal. For as long as they
send what was sent there, the two runs are the same, so the result is that of a run from the start.
"""

from pathlib import Path

from msgspec.structs import replace

from broker.agent_group import AgentGroup
from broker.checkpoints import Checkpoint, Checkpoints
from broker.errors import RoleFailure
from broker.federation import JOURNAL_FILE
from broker.journal import JournalReader
from quayline.execution.launch import PreparedRun, links_for
from quayline.execution.resume import begin_with
from scenarios.assemble import assemble, context_of
from scenarios.resolved import load

_LEAST_SHARE = 0.1  # of a run: for less, reading the sibling's journal takes as long as is saved


def share_beginning(launch: PreparedRun, sibling: Path) -> None:
    theirs = load(sibling)
    has_script = theirs.script or launch.resolved.script  # whose commands no message shows
    if has_script or theirs.scenario.agents != launch.resolved.scenario.agents:
        return
    settings = {member.role: member.settings for member in assemble(theirs).members}
    roles = [
        m.role
        for m in launch.wiring.members
        if m.role in theirs.strategies and m.settings != settings[m.role]
    ]
    if start := _last_shared(launch, sibling / JOURNAL_FILE, roles):
        begin_with(launch, sibling, start)


def share_until_first_change(launch: PreparedRun, sibling: Path) -> None:
    """For a sibling that is the same but for the last of this run's `changes`, which it lacks."""
    s = launch.resolved.scenario
    first_ms = min((s.clock_ms(change.at_h) for change in s.changes), default=s.start_ms)
    is_worth_it = first_ms - s.start_ms >= _LEAST_SHARE * (s.end_ms - s.start_ms)
    if is_worth_it and not s.uses_sumo and (sibling / JOURNAL_FILE).is_file():
        checkpoints = Checkpoints(JournalReader(sibling / JOURNAL_FILE)).good(latest_first=True)
        if start := next((own for own in checkpoints if own.time_ms < first_ms), None):
            begin_with(launch, sibling, start)


def _last_shared(launch: PreparedRun, journal: Path, roles: list[str]) -> Checkpoint | None:
    scenario, shared = launch.resolved.scenario, None
    links = links_for(launch.resolved, launch.folder / "logs")
    try:
        agents = AgentGroup(links, launch.wiring, context_of(scenario, launch.folder), roles=roles)
        replay = agents.replay(journal)
        for checkpoint in Checkpoints(JournalReader(journal)).good():
            if any(p.replayed != p.recorded for p in replay.until(checkpoint.time_ms, agents.step)):
                break
            shared = replace(checkpoint, states=checkpoint.states | agents.save())
    except RoleFailure:
        pass  # the run itself comes to the same failure, and reports it
    finally:
        links.close(orderly=False)
    return shared
