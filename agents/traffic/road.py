"""All carriageways, each in a SUMO process of its own, driven side by side."""

from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import partial
from typing import TypeVar

from agents.traffic.settings import TrafficSettings
from broker.agent import Context
from broker.errors import StepError
from broker.streams import stream
from sumo_net.programs import SumoError
from sumo_net.simulation import Setup, Simulation

T = TypeVar("T")


class Road:
    def __init__(self, settings: TrafficSettings, context: Context) -> None:
        rules, ways = settings.traffic, settings.corridor.carriageways
        span_s = (int(context.start_s), int(context.end_s))
        setup = Setup(
            settings.demand,
            rules.car,
            rules.truck,
            rules.period_s,
            *span_s,
            rules.start_empty,
            settings.gui,
        )
        self.simulations: list[Simulation] = []
        self._threads = ThreadPoolExecutor(len(ways))
        self._idle = True
        streams = partial(stream, context.seed, "traffic")
        try:
            for number, way in enumerate(ways, start=1):
                folder = context.folder / f"direction-{number}"
                self.simulations.append(Simulation(way, setup, streams, folder))
        except BaseException as error:
            self.close()
            if isinstance(error, SumoError):
                raise StepError(str(error)) from error
            raise

    def on_each(self, action: Callable[[Simulation], T]) -> list[T]:
        """The first failure is raised at once, without waiting for the other carriageways."""
        self._idle = False
        futures = [self._threads.submit(action, simulation) for simulation in self.simulations]
        for future in wait(futures, return_when=FIRST_EXCEPTION).done:
            if isinstance(error := future.exception(), SumoError):
                raise StepError(str(error)) from error
            future.result()
        self._idle = True
        return [future.result() for future in futures]

    def close(self) -> None:
        for simulation in self.simulations:
            simulation.close(orderly=self._idle)
        self._threads.shutdown()
