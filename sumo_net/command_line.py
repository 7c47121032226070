"""Reads SUMO's command line. A script's process loads this too, so it needs no library."""

import re
from collections.abc import Iterator, Mapping, Sequence

_OPTION = re.compile(r"--?([a-zA-Z][\w.-]*)(?:=(.*))?", re.DOTALL)


def options_in(
    arguments: Sequence[str], main_names: Mapping[str, str]
) -> Iterator[tuple[str, str, slice]]:
    """Yield each option's main name, its value, and where it is among the arguments."""
    for index, argument in enumerate(arguments):
        if found := _OPTION.fullmatch(argument):
            value, end = found[2], index + 1
            if value is None and end < len(arguments) and not _OPTION.fullmatch(arguments[end]):
                value, end = arguments[end], end + 1
            name = main_names.get(found[1], found[1])
            yield name, "true" if value is None else value, slice(index, end)
