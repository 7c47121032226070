"""A freeway strategy for Quayline.

Its docs/reference/strategies.md lists what it observes and decides.
"""

from quayline import FreewayCommand, FreewayState


class Mine:
    """Each meter holds the occupancy past its merge at a target.

    Set a keyword parameter for a run with --set freeway.NAME=VALUE. Attributes that are plain
    data go into checkpoints. What you print goes to logs/freeway.log, and with --in-process,
    breakpoint() stops in your terminal.
    """

    def __init__(self, target_pct: float = 25, gain_vph: float = 70) -> None:
        self.target_pct = target_pct
        self.gain_vph = gain_vph

    def decide(self, state: FreewayState) -> FreewayCommand:
        # This is called at the end of every control period. state.stations has the mainline's
        # readings too, where speed_kph is None if nothing passed.
        rates: dict[str, float | None] = {}
        for name, ramp in state.ramps.items():
            # rate_vph is what the meter really ran at, or None if it showed a steady green.
            rate_vph = ramp.max_rate_vph if ramp.rate_vph is None else ramp.rate_vph
            rates[name] = rate_vph + self.gain_vph * (self.target_pct - ramp.merge.occupancy_pct)
        # A meter or sign that is left out is off. Field rules keep each value in its range.
        return FreewayCommand(meter_rates_vph=rates, speed_limits_kph={})
