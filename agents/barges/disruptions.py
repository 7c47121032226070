"""Low water on the river."""

from collections.abc import Iterator
from typing import ClassVar

from agents.disruption import DisruptedSite, Disruption, Timing
from agents.keys import Share
from agents.messages import LowWater
from broker.wire import Message


class LowWaterEntry(Disruption, frozen=True, tag="low_water"):
    """The river is so low that barges carry less, or do not sail. Your own carrier can hear it."""

    needs: ClassVar[str] = "terminal"

    share: Share = 0
    """The share of its load that a barge can still carry."""

    def messages(self, site: DisruptedSite, when: Timing) -> Iterator[Message]:
        yield LowWater(self.share, when["until_h"])
