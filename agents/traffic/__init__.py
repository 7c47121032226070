"""The freeway, with its signal logic."""

from agents.role import Contract, Duty, Role

ROLE = Role(
    order=7,
    model_version=5,
    tables=("traffic",),
    plays_with=(("traffic",),),
    requires="[traffic]",
    is_awaited=True,
    contract=Contract(
        (
            Duty("DetectorReadings", "after each control period"),
            Duty("RoadState", "after each control period"),
            Duty(
                "TripsEnded", "for every trip of `TruckTrips`, as it ends", only_with="TruckTrips"
            ),
        ),
        {
            "vehicles": "They enter when they are due, and are held until they leave the road.",
            "trucks": "It holds each truck from `TruckTrips` to `TripsEnded`.",
        },
    ),
)
