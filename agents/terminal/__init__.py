"""The terminal simulator: quays, cranes, yards, rail and gates."""

from agents.role import Contract, Duty, Role

ROLE = Role(
    order=5,
    model_version=4,
    tables=("terminal", "quays", "labour", "calls"),
    plays_with=(("quays",),),
    requires="[[quays]]",
    is_awaited=True,
    contract=Contract(
        (
            Duty("TerminalState", "at the start, in each step and at the end", is_regular=True),
            Duty("BoxesReady", "as imports become ready for a truck", only_with="FleetState"),
            Duty(
                "GateDepartures",
                "for every truck of `TruckArrivals`: served just as it asked, or turned away",
                only_with="TruckArrivals",
            ),
            Duty(
                "CargoMoved",
                "in answer to each `CargoOrder`",
                answers="CargoOrder",
                only_with="CargoOrder",
            ),
        ),
        {
            "containers": "Imports enter with their vessel's arrival, and others with a train or "
            "a carrier. They are held aboard and in the yards, and leave with a vessel, a train "
            "or a carrier. One that a truck takes or brings only changes hands.",
            "empties": "The same, for empty containers alone.",
            "trucks": "It holds each truck from `TruckArrivals` to `GateDepartures`.",
        },
    ),
)
