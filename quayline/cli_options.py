"""What the commands' options share."""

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
