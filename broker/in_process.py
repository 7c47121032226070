"""Steps the agents one after another in this process, for debuggers and quick tests."""

import time
from collections.abc import Callable, Mapping

from broker.errors import RoleFailure
from broker.host import AgentLaunch, Host, describe_failure
from broker.wire import Question, Reply


class InProcess:
    """Stands in for the hub. Messages are still encoded, so the trace is the same."""

    def __init__(self, on_started: Callable[[dict[str, Host]], None] = lambda _: None) -> None:
        self.hosts: dict[str, Host] = {}
        self.answer_s, self.asked_at = dict[str, float](), dict[str, float]()
        self._on_started = on_started

    def start(self, launches: Mapping[str, AgentLaunch]) -> dict[str, Reply]:
        replies: dict[str, Reply] = {}
        for role, launch in launches.items():
            try:
                self.hosts[role] = Host(launch)
                replies[role] = self.hosts[role].ready()
            except Exception as error:
                raise _blame(role, error) from error
        self._on_started(self.hosts)
        return replies

    def ask(self, requests: Mapping[str, Question]) -> dict[str, Reply]:
        replies: dict[str, Reply] = {}
        for role, request in requests.items():
            try:
                self.asked_at[role] = time.monotonic()
                replies[role] = self.hosts[role].answer(request)
                self.answer_s[role] = time.monotonic() - self.asked_at.pop(role)
            except Exception as error:
                raise _blame(role, error) from error
        return replies

    def close(self, orderly: bool) -> None:
        for host in self.hosts.values():
            host.agent.close()


def _blame(role: str, error: Exception) -> RoleFailure:
    failed = describe_failure(error)
    return RoleFailure(failed.role or role, failed.cause, failed.detail)
