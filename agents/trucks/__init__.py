"""Drayage: a finite fleet that takes containers from the yards inland."""

from agents.role import Contract, Duty, Role

ROLE = Role(
    order=6,
    model_version=4,
    tables=("trucks", "inland", "destinations"),
    plays_with=(("quays", "destinations"),),
    requires="[[destinations]]",
    has_strategies=True,
    contract=Contract(
        (
            Duty("FleetState", "in answer to each `TerminalState`", answers="TerminalState"),
            Duty(
                "TruckArrivals",
                "before trucks reach a gate, for no more imports than `BoxesReady` gave",
            ),
        ),
        {
            "containers": "It holds those on trucks and at customers. Any that never come back "
            "leave.",
            "empties": "One enters as an import is emptied, and leaves as an exporter gets it.",
            "trucks": "It has the whole fleet at the start, and holds those that are neither at a "
            "terminal nor on the freeway.",
        },
    ),
)
