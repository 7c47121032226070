"""quayline run morning-peak --use freeway=examples/fixed_rate.py:FixedRate"""

from quayline import FreewayCommand, FreewayState


class FixedRate:
    def __init__(self, rate_vph: float = 600) -> None:
        self.rate_vph = rate_vph

    def decide(self, state: FreewayState) -> FreewayCommand:
        return FreewayCommand(meter_rates_vph=dict.fromkeys(state.ramps, self.rate_vph))
