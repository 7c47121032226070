"""Puts a user's agent in the place of a built-in one, if it declares what that role must send."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import msgspec

from broker.errors import InputError, suggest
from broker.plugins import load_quietly
from broker.wiring import Member
from scenarios.roles import CONTRACTS


def _kinds_sent(members: Iterable[Member]) -> set[str]:
    agents = (load_quietly(member.agent) for member in members)
    return {getattr(kind, "__name__", "") for own in agents for kind in getattr(own, "writes", ())}


def as_replacement(member: Member, built_in: object, members: Iterable[Member]) -> Member:
    """Return the member with the `built_in` agent's settings under its own. Raises `InputError`."""
    role, agent = member.role, load_quietly(member.agent)
    sent, of_all = _kinds_sent([member]), {"", *_kinds_sent(members)}
    duties = (own for own in CONTRACTS[role].duties if own.only_with in of_all)
    if missing := [own.message for own in duties if own.message not in sent]:
        raise InputError(
            f"agents.{role}: {agent.__name__} takes the place of Quayline's {role}, so its "
            f"`writes` must have {', '.join(missing)}. See docs/reference/contracts.md, or give "
            "your agent another name."
        )
    kind = getattr(agent, "settings_type", Any)
    fields = getattr(kind, "__struct_fields__", member.settings)
    for key in (key for key in member.settings if key not in fields):
        raise InputError(f"agents.{role}.{key}: unknown key. {suggest(key, fields)}")
    given = msgspec.msgpack.decode(msgspec.msgpack.encode(built_in or {})) | member.settings
    try:
        return replace(member, settings=msgspec.convert(given, kind))
    except msgspec.ValidationError as error:
        raise InputError(f"agents.{role}: its `settings_type` does not fit: {error}.") from None
