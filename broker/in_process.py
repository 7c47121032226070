"""Steps the agents one after another in this process, for debuggers and quick tests."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from broker.errors import RoleFailure
from broker.host import Host, Launch, describe_failure
from broker.wire import Count, Reply, Step


class InProcess:
    """Stands in for the hub. Messages are still encoded, so the trace is the same."""

    def __init__(self) -> None:
        self.hosts: dict[str, Host] = {}

    def start(self, launches: Mapping[str, Launch]) -> dict[str, Reply]:
        replies: dict[str, Reply] = {}
        for role, launch in launches.items():
            with _blame(role):
                self.hosts[role] = Host(launch)
                replies[role] = self.hosts[role].ready()
        return replies

    def ask(self, requests: Mapping[str, Step | Count]) -> dict[str, Reply]:
        replies: dict[str, Reply] = {}
        for role, request in requests.items():
            with _blame(role):
                replies[role] = self.hosts[role].answer(request)
        return replies

    def close(self, orderly: bool) -> None:
        for host in self.hosts.values():
            host.agent.close()


@contextmanager
def _blame(role: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        failed = describe_failure(error)
        raise RoleFailure(role, failed.cause, failed.detail) from error
