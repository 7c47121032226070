"""How a role is declared: once, as `ROLE` in the `__init__.py` of its agent's folder."""

from dataclasses import dataclass
from typing import NamedTuple


class Duty(NamedTuple):
    """A kind of message that a role must send, and when, in words.

    It must come in the same instant as each message that it `answers`, and if it `is_regular`, at
    the first instant and at the last. It may be due `only_with` another role that sends a certain
    kind, and one that `is_rare` need not come in a given run.
    """

    message: str
    when: str
    answers: str = ""
    is_regular: bool = False
    only_with: str = ""
    is_rare: bool = False


class Contract(NamedTuple):
    """What the other roles rely on, and so what an agent in this role's place must do."""

    duties: tuple[Duty, ...] = ()
    ledgers: dict[str, str] = {}  # noqa: RUF012; its part of each, in words


@dataclass(frozen=True, kw_only=True)
class Role:
    """What the rest of Quayline knows of a role. Its name is that of its folder."""

    order: int  # its place among the roles, which breaks ties in a run
    # Raise this with any change after which the role sends other messages, or stores other state,
    # for the same scenario. A run that was made with another number is not continued, but repeated.
    model_version: int
    tables: tuple[str, ...] = ()  # those of a scenario whose keys do nothing without it
    plays_with: tuple[tuple[str, ...], ...]  # by default it plays if any group of keys is all given
    requires: str = ""  # the table without which it cannot play, as a scenario writes it
    has_strategies: bool = False  # as `BUILT_IN` in its strategies.py. The first is the default
    local_plan: str = "none"  # the strategy that stands in for an outside controller
    drives_the_road: bool = False  # so that a TraCI script or a central system can be its strategy
    is_awaited: bool = False  # if played from outside, since no ledger balances without it
    contract: Contract = Contract()  # noqa: RUF009
