"""The built-in freeway strategies."""

from agents.freeway.interface import FreewayState
from agents.messages import FreewayCommand, RampReading
from sumo_net.corridor import Carriageway


def _check_positive(**parameters: float) -> None:
    for name, value in parameters.items():
        if not value > 0:
            raise ValueError(f"{name} is {value}, but must be above 0")


def _integrate(ramp: RampReading, change_vph: float) -> float | None:
    """The next rate, from the one that really ran, so that field rules cause no wind-up.

    At its highest rate the meter goes to a steady green, once it has served its queue.
    """
    rate_vph = (ramp.rate_vph or ramp.max_rate_vph) + change_vph
    if rate_vph >= ramp.max_rate_vph:
        serving = ramp.rate_vph is not None and ramp.queue_veh > ramp.storage_veh / 4
        return ramp.max_rate_vph if serving else None
    return max(rate_vph, ramp.min_rate_vph)


class NoControl:
    """Meters show a steady green and signs are blank."""

    def decide(self, state: FreewayState) -> FreewayCommand:
        return FreewayCommand()


class FixedRate:
    """Every meter runs at one rate."""

    def __init__(self, rate_vph: float = 600) -> None:
        _check_positive(rate_vph=rate_vph)
        self.rate_vph = rate_vph

    def decide(self, state: FreewayState) -> FreewayCommand:
        return FreewayCommand(meter_rates_vph=dict.fromkeys(state.ramps, self.rate_vph))


class Alinea:
    """Meters only: each holds the occupancy past its merge at a target."""

    def __init__(self, target_pct: float = 18, gain_vph_per_pct: float = 70) -> None:
        _check_positive(target_pct=target_pct, gain_vph_per_pct=gain_vph_per_pct)
        self.target_pct = target_pct
        self.gain_vph_per_pct = gain_vph_per_pct

    def decide(self, state: FreewayState) -> FreewayCommand:
        gain, target = self.gain_vph_per_pct, self.target_pct
        return FreewayCommand(
            {
                name: _integrate(ramp, gain * (target - ramp.merge.occupancy_pct))
                for name, ramp in state.ramps.items()
            }
        )


class Deram:
    """Meters and speed limits, by feedback on density (Chang 2009, equations 85 to 88).

    A sign's stretch is treated as a ramp into the next one. The flow that it should let through
    maps to a speed on the line from (`least_vphpl`, `least_kph`) to (`capacity_vphpl`, posted).
    """

    def __init__(
        self,
        target_vpkmpl: float = 28,
        meter_gain: float = 40,
        limit_target_vpkmpl: float = 36,
        limit_gain: float = 10,
        capacity_vphpl: float = 2000,
        least_vphpl: float = 1300,
        least_kph: float = 56,
    ) -> None:
        _check_positive(target_vpkmpl=target_vpkmpl, least_kph=least_kph)
        _check_positive(limit_target_vpkmpl=limit_target_vpkmpl)
        if not 0 <= least_vphpl < capacity_vphpl:
            raise ValueError(f"least_vphpl is {least_vphpl}, but must be below capacity_vphpl")
        self.target_vpkmpl = target_vpkmpl
        self.meter_gain = meter_gain
        self.limit_target_vpkmpl = limit_target_vpkmpl
        self.limit_gain = limit_gain
        self.capacity_vphpl = capacity_vphpl
        self.least_vphpl = least_vphpl
        self.least_kph = least_kph
        self.flows_vphpl: dict[str, float] = {}

    def decide(self, state: FreewayState) -> FreewayCommand:
        rates = {
            name: _integrate(r, self.meter_gain * (self.target_vpkmpl - r.merge.density_vpkmpl))
            for name, r in state.ramps.items()
        }
        limits: dict[str, float | None] = {}
        for way in state.corridor.carriageways:
            for number, sign in enumerate(way.signs):
                excess = _density_past(state, way, number) - self.limit_target_vpkmpl
                flow = (
                    self.flows_vphpl.get(sign.name, self.capacity_vphpl) - self.limit_gain * excess
                )
                flow = self.flows_vphpl[sign.name] = min(
                    max(flow, self.least_vphpl), self.capacity_vphpl
                )
                share = (flow - self.least_vphpl) / (self.capacity_vphpl - self.least_vphpl)
                posted_kph = way.section_at(sign.at_m).speed_kph
                limit_kph = self.least_kph + share * (posted_kph - self.least_kph)
                limits[sign.name] = limit_kph if share < 1 else None
        return FreewayCommand(rates, limits)


def _density_past(state: FreewayState, way: Carriageway, sign: int) -> float:
    """The highest density on the stretch after this sign's own. The last sign has none."""
    borders = [s.at_m for s in way.signs[sign + 1 : sign + 3]] + [way.length_m] * 2
    from_m, to_m = borders[0], min(borders[1], borders[0] + 2000)
    readings = [state.stations[s.name] for s in way.stations if from_m <= s.at_m < to_m]
    readings += [
        state.ramps[r.name].merge for r in way.ramps if r.metered and from_m <= r.at_m < to_m
    ]
    return max((reading.density_vpkmpl for reading in readings), default=0.0)


BUILT_IN = {"deram": Deram, "alinea": Alinea, "fixed": FixedRate, "none": NoControl}
