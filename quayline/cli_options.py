"""What the commands' options share."""

from pathlib import Path

import click


def pairs(
    context: click.Context, option: click.Parameter, given: tuple[str, ...]
) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise click.BadParameter(f'"{text}" is not of the form {option.metavar}.')
        found.pop(key.strip(), None)  # the last one given is the last one applied
        found[key.strip()] = value
    return found


out_option = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A new or empty folder for the results. [default: one under runs/]",
)
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    callback=pairs,
    metavar="KEY=VALUE",
    help="Change a scenario key, such as duration_h=0.5 or freeway.rate_vph=400.",
)
