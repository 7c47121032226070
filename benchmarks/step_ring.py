"""Quayline's agents for step_overhead.py, which puts COUNT and WAKES before this text."""

import msgspec

from broker.agent import Agent
from broker.wire import Message

TOKENS = [
    msgspec.defstruct(f"Token{i}", [("value", float)], bases=(Message,), frozen=True)
    for i in range(COUNT)  # noqa: F821
]


class Node(Agent):
    period_ms = 1
    wakes_on_message = WAKES  # noqa: F821
    heard = 0.0

    def step(self, turn):
        if turn.inbox:
            self.heard = turn.inbox[0].value
        if turn.on_period:
            turn.say(self.writes[0](self.heard + 1))
        if turn.time_ms == self.context.end_ms:
            assert self.heard >= turn.time_ms


for i, token in enumerate(TOKENS):
    globals()[f"Agent{i}"] = type(
        f"Agent{i}", (Node,), {"reads": (TOKENS[i - 1],), "writes": (token,)}
    )
