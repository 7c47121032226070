"""The built-in port strategies."""

from agents.berth_planning.first_fit import Chart, by_arrival
from agents.port.interface import PortState, QuayChoice


class HomeQuays:
    """Every vessel waits for its home quay."""

    def decide(self, state: PortState) -> QuayChoice:
        return QuayChoice({vessel.name: vessel.home_quay for vessel in state.vessels})


class EarliestBerth:
    """In order of arrival, each vessel goes to the quay that can take it first.

    Another quay than its home has to be `away_h` earlier to win.
    """

    def __init__(self, away_h: float = 4) -> None:
        self.away_h = away_h

    def decide(self, state: PortState) -> QuayChoice:
        chart, quays = Chart(state), {}
        for vessel in by_arrival(state.vessels):
            fitting = [
                q for q, length_m in state.quays.lengths_m.items() if length_m >= vessel.length_m
            ]
            offers = [chart.earliest(vessel, quay) for quay in fitting]
            hours = [b.start_h + self.away_h * (b.quay != vessel.home_quay) for b in offers]
            quays[vessel.name] = chart.place(vessel, offers[hours.index(min(hours))]).quay
        return QuayChoice(quays)


BUILT_IN = {"earliest": EarliestBerth, "none": HomeQuays}
