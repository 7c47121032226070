"""Writes the table of what each role must send, and of its part of the ledgers."""

from _markdown import table, with_parts
from api import link

from scenarios.roles import CONTRACTS

PAGE = "docs/reference/contracts.md"


def pages() -> dict[str, str]:
    parts = []
    for role, contract in CONTRACTS.items():
        rows = [
            (
                link(duty.message, folder="api/"),
                duty.when[0].upper() + duty.when[1:],
                f"`{duty.only_with}`" if duty.only_with else "",
            )
            for duty in contract.duties
        ]
        parts += [f"## `{role}`", table(("it sends", "when", "only if some role sends"), rows)]
        if ledgers := [(f"`{name}`", part) for name, part in contract.ledgers.items()]:
            parts.append(table(("ledger", "its part"), ledgers))
    return {PAGE: with_parts(PAGE, {"contracts": "\n\n".join(parts)})}
