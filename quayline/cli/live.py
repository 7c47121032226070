"""The commands and options of live runs."""

import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from broker.options import shell_word
from quayline.cli.options import FAILED, PATH, open_option, pairs, set_option


def live_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in (
        click.option("--watch", is_flag=True, help="Serve the operator's page on loopback."),
        click.option(
            "--keys", type=PATH, metavar="DIR", help="Let in only these; see quayline keys."
        ),
        click.option(
            "--listen",
            metavar="tcp://HOST:PORT",
            help="For remote roles or a TraCI client; udp:// for NTCIP. [default: loopback]",
        ),
        click.option(
            "--pace", type=float, metavar="FACTOR", help="Hold it to so many times real time."
        ),
    ):
        command = option(command)
    return command


@click.command()
@click.argument("played", nargs=-1, required=True, callback=pairs, metavar="ROLE=STRATEGY")
@click.option("--connect", required=True, metavar="tcp://HOST:PORT", help="As the run printed it.")
@click.option("--key", type=PATH, metavar="FILE", help="This role's file from quayline keys.")
@set_option
@click.option("--wait-s", default=120.0, show_default=True, help="Give up after so long a silence.")
def agent(
    played: dict[str, str], connect: str, key: Path | None, set: dict[str, Any], wait_s: float
) -> int:
    """Play a remote role of a run, from here.

    For a role with no strategy, give builtin, or your own agent's path.py:Class.
    """
    from broker.errors import RoleFailure
    from quayline.live.hosting import agent as play

    if len(played) > 1:
        raise click.UsageError("Give one role. Start another agent for each other.")
    try:
        status = play(
            *played.popitem(),
            connect,
            key=key,
            set=set,
            wait_s=wait_s,
            say=click.echo,
        )
    except RoleFailure as error:
        click.echo(f"{error.detail}Error: {error}.", err=True)
        return FAILED
    click.echo(f"The run has ended: {status}.")
    return 0


@click.command()
@click.argument("folder", type=PATH, required=False, metavar="[DIR]")
@click.option("--out", type=PATH, metavar="DIR", help="The same as DIR. [default: keys]")
@click.option(
    "--role",
    "roles",
    multiple=True,
    default=["freeway"],
    show_default=True,
    metavar="ROLE",
    help="Make a key for it; give it again for more.",
)
def keys(folder: Path | None, out: Path | None, roles: tuple[str, ...]) -> None:
    """Make the keys for controllers on other machines, or add to them."""
    from quayline.live.keys import SERVER_FILE, make_keys

    folder = (folder or out or Path("keys")).expanduser()
    for role, path in zip(roles, make_keys(folder, list(roles)), strict=True):
        click.echo(
            f"Give {path} to the {role} controller alone. It connects with --key {path.name}"
        )
    click.echo(f"Keep {folder / SERVER_FILE} here, and run with --keys {shell_word(folder)}")


@click.command()
@click.argument("run_dir", type=PATH)
@click.option("--at-h", default=0.0, metavar="H", help="Open it so many hours into the run.")
@open_option
def view(run_dir: Path, at_h: float, show: bool) -> None:
    """Play a stored run in the operator's page, with a time slider."""
    from quayline.execution import viewing

    with viewing.view(run_dir, at_h=at_h) as viewer, contextlib.suppress(KeyboardInterrupt):
        if viewer.damage:
            click.echo(f"Note: {viewer.damage}. The playback goes up to there.", err=True)
        click.echo(f"Watch it at {viewer.url}\nPress Ctrl-C to stop.")
        if show:
            click.launch(viewer.url)
        while True:
            time.sleep(1)


@click.command()
@click.argument("scenario")
@set_option
@click.option("--json", "as_json", is_flag=True, help="Print them as JSON.")
def ids(scenario: str, set: dict[str, Any], as_json: bool) -> None:
    """List the SUMO IDs of a scenario's road, for a TraCI script."""
    from quayline.cli.console.common import print_json
    from quayline.cli.console.plugins import show_ids
    from quayline.tools import roads

    found = roads.ids(scenario, set=set)
    if as_json:
        print_json(found)
    else:
        show_ids(found)


@click.command()
def schema() -> None:
    """Print the JSON Schema of the protocol for outside controllers."""
    import json

    from quayline.live.schema import protocol_schema

    click.echo(json.dumps(protocol_schema(), indent=1))
