"""A sound ramp controller, as a vendor might write it, and five with one flaw each."""

import time

from quayline import FreewayCommand


class Sound:
    """ALINEA that keeps its queue on the ramp, and checks its loop against the station beside it."""

    gain, target_pct, queue_share = 70, 25, 0.8

    def occupancy_pct(self, state, ramp):
        beside = state.stations.get("Section 9")
        is_off = beside and abs(beside.occupancy_pct - ramp.merge.occupancy_pct) > 1
        return beside.occupancy_pct if is_off else ramp.merge.occupancy_pct

    def decide(self, state):
        rates = {}
        for name, ramp in state.ramps.items():
            error_pct = self.target_pct - self.occupancy_pct(state, ramp)
            rate = (ramp.rate_vph or ramp.max_rate_vph) + self.gain * error_pct
            room = self.queue_share * ramp.storage_veh - ramp.queue_veh
            rate = max(rate, ramp.demand_vph - 20 * room, ramp.min_rate_vph)
            rates[name] = rate if rate < ramp.max_rate_vph else None
        return FreewayCommand(rates)


class FloodsItsRamp(Sound):
    queue_share = 10


class TrustsADeadLoop(Sound):
    def occupancy_pct(self, state, ramp):
        return ramp.merge.occupancy_pct


class Oscillates(Sound):
    gain = 400


class IsSlow(Sound):
    def decide(self, state):
        time.sleep(1.1 if state.time_s == 8400 else 0)
        return super().decide(state)


class Crashes(Sound):
    def decide(self, state):
        for ramp in state.ramps.values():
            print(ramp.merge.speed_kph / 3.6)  # a dead loop has no speed
        return super().decide(state)
