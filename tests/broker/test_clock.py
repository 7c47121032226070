import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.clock import Clock
from broker.errors import RoleFailure
from broker.wire import Done, Envelope


def mail(sender, kind, body=b"\x00"):
    return Envelope(sender, kind, 1, msgspec.Raw(body))


def play(clock, answer=lambda role, step: Done([], []), order=sorted):
    log = []
    while True:
        while not clock.settled:
            steps = clock.begin_round()
            log += steps.items()
            clock.end_round({role: answer(role, steps[role]) for role in order(steps)})
        if not clock.advance():
            return log


def times(log, role):
    return [step.time_ms for name, step in log if name == role]


def test_agents_step_on_their_periods_and_at_both_ends():
    log = play(Clock({"a": 300, "b": 500, "idle": None}, {}, 1000, 2000))
    assert times(log, "a") == [1000, 1300, 1600, 1900, 2000]
    assert times(log, "b") == [1000, 1500, 2000]
    assert times(log, "idle") == [1000, 2000]


def test_a_wake_up_comes_once_and_does_not_shift_the_period():
    log = play(
        Clock({"a": 400}, {}, 0, 800),
        lambda role, step: Done([], [150, 150, 400, 5000] if step.time_ms == 0 else []),
    )
    seen = [(step.time_ms, step.on_period) for _, step in log]
    assert seen == [(0, True), (150, False), (400, True), (800, True)]


def test_a_chain_runs_as_rounds_of_one_instant_even_the_last():
    says = {"a": "A", "b": "B"}

    def answer(role, step):
        speaks = role in says and (role == "a" or step.inbox)
        return Done([mail(role, says[role])] if speaks else [], [])

    log = play(Clock(dict.fromkeys("abc"), {"A": ["b"], "B": ["c"]}, 0, 10), answer)
    heard = [(role, step.time_ms, step.round) for role, step in log if step.inbox]
    assert heard == [("b", 0, 1), ("c", 0, 2), ("b", 10, 1), ("c", 10, 2)]


def test_an_endless_exchange_is_named_without_its_bystanders():
    kinds = {"ping": "Ping", "pong": "Pong"}
    readers = {"Ping": ["pong", "watcher"], "Pong": ["ping"]}
    clock = Clock(dict.fromkeys([*kinds, "watcher"]), readers, 0, 10)
    with pytest.raises(RoleFailure) as failure:
        play(clock, lambda role, _: Done([mail(role, kinds[role])] if role in kinds else [], []))
    assert failure.value.role == "ping and pong"
    assert "ping sends Ping to pong; pong sends Pong to ping" in failure.value.cause
    assert "watcher" not in failure.value.cause


@given(st.lists(st.integers(1, 40), min_size=1, max_size=5), st.randoms(use_true_random=False))
def test_every_message_arrives_once_at_its_own_time_in_sender_order(periods, rng):
    senders = {f"s{i}": period for i, period in enumerate(periods)}
    sent = []

    def answer(role, step):
        own = [(step.time_ms, role, n) for n in range(2)] if role in senders else []
        sent.extend(own)
        return Done([mail(role, "K", msgspec.msgpack.encode(stamp)) for stamp in own], [])

    clock = Clock({**senders, "sink": None}, {"K": ["sink"]}, 0, 100)
    log = play(clock, answer, order=lambda steps: rng.sample(list(steps), len(steps)))
    heard = [(s.time_ms, tuple(msgspec.msgpack.decode(e.body))) for _, s in log for e in s.inbox]
    assert heard == [(stamp[0], stamp) for stamp in sorted(sent)]


def test_an_agent_that_messages_do_not_wake_gets_them_at_its_next_step():
    def answer(role, step):
        return Done([mail("a", "News", bytes([step.time_ms // 100]))] if role == "a" else [], [])

    clock = Clock({"a": 100, "b": 300}, {"News": ["b"]}, 0, 600, sleepers=["b"])
    steps = [step for role, step in play(clock, answer) if role == "b"]
    got = [(step.time_ms, step.round, [bytes(e.body)[0] for e in step.inbox]) for step in steps]
    assert got == [(0, 0, []), (300, 0, [0, 1, 2]), (600, 0, [3, 4, 5])]
