"""Who takes part in a run, and whether what they read and write fits together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import msgspec

from broker.agent import Agent
from broker.errors import InputError
from broker.plugins import load_quietly
from broker.wire import Message

OPERATOR = "operator"  # the sender of what is said from outside the run


@dataclass(frozen=True)
class Member:
    """A role and the agent that plays it, as `module:Class` or `path.py:Class`.

    Each of the `later` settings holds after its millisecond. They need an agent that is `Adopting`.
    """

    role: str
    agent: str
    settings: Any = None
    later: tuple[tuple[int, Any], ...] = ()
    is_stranger: bool = False  # a user's agent, or one that is played from outside


@dataclass(frozen=True)
class Wiring:
    """The members of a run and who reads each message, once their declarations are checked."""

    members: tuple[Member, ...]
    readers: dict[str, list[str]]  # message kind: the roles that hear it
    script: tuple[tuple[int, Message], ...] = ()  # what the operator says, in order of its ms
    is_open_ended: bool = False  # an agent will end the run, usually long before its set end


def check_wiring(members: Sequence[Member], left_out: Sequence[Member] = ()) -> Wiring:
    """Raise one `InputError` with every fault. `left_out` are members to suggest for a gap."""
    counts = Counter(member.role for member in members)
    problems = [f'The role "{role}" is given {n} times.' for role, n in counts.items() if n > 1]
    if not members:
        problems.append("The run has no roles.")
    agents: dict[str, type[Agent]] = {}
    for member in members:
        try:
            agents[member.role] = _agent_class(member)
        except InputError as error:
            problems += [f"{member.role}: {problem}" for problem in error.problems]
    problems += _clashing_definitions(agents)
    written = {kind.__name__ for agent in agents.values() for kind in agent.writes}
    for role, agent in agents.items():
        for kind in agent.needs:
            if kind.__name__ not in written:
                writers = [m.role for m in left_out if kind in _agent_class(m).writes]
                mend = f"Add {' or '.join(writers) or 'its writer'}, or leave {role} out."
                problems.append(f"{role} needs {kind.__name__}, which no role writes. {mend}")
    if problems:
        raise InputError(*problems)
    readers: dict[str, list[str]] = {}
    for role, agent in agents.items():
        for name in dict.fromkeys(kind.__name__ for kind in agent.reads):
            readers.setdefault(name, []).append(role)
    return Wiring(tuple(members), readers)


def _agent_class(member: Member) -> type[Agent]:
    agent = load_quietly(member.agent)
    if not issubclass(agent, Agent):
        raise InputError(f"{member.agent} is not a subclass of Agent.")
    for kind in (*agent.reads, *agent.writes):
        if not (isinstance(kind, type) and issubclass(kind, Message)):
            raise InputError(f"it declares {kind!r}, which is not a subclass of Message.")
    if unread := [kind.__name__ for kind in agent.needs if kind not in agent.reads]:
        raise InputError(f"it needs {', '.join(unread)}, so that belongs in its `reads` too.")
    return agent


def _clashing_definitions(agents: dict[str, type[Agent]]) -> list[str]:
    problems = []
    writers = [(role, kind) for role, agent in agents.items() for kind in agent.writes]
    for reader, agent in agents.items():
        for read in agent.reads:
            for writer, written in writers:
                if written is read or written.__name__ != read.__name__:
                    continue
                required = {f.name for f in msgspec.structs.fields(read) if f.required}
                if written.version != read.version:
                    problems.append(
                        f"{reader} reads version {read.version} of {read.__name__}, but {writer} "
                        f"writes version {written.version}. Give both the same definition."
                    )
                elif missing := sorted(required - set(written.__struct_fields__)):
                    problems.append(
                        f"{reader} reads {', '.join(missing)} from {read.__name__}, which "
                        f"{writer} does not write. Give both the same definition."
                    )
    return problems
