"""What a carrier receives and sends if it is played from outside, and has no Python class."""

from agents import messages as m
from broker.agent import Agent


class RemoteCarrier(Agent):
    reads = (m.TerminalState, m.CargoMoved, m.LowWater)
    needs = (m.TerminalState,)
    writes = (m.CargoOrder, m.Charge)
