"""Words an option in a message for whoever gave it: as a flag, or as a Python argument.

Options are named here as their Python arguments are. The flag is that name with dashes, unless
`flag` gives another. Words are quoted so that sh, cmd and PowerShell all read them alike.
"""

import re
import shlex
import sys
from collections.abc import Iterable, Mapping
from contextvars import ContextVar

# The command line sets this, and an agent's process inherits it from the run that starts it.
ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


def option(name: str, key: str | None = None, *, flag: str | None = None) -> str:
    """Name an option, or one of its entries: `--at-h` or `at_h`, and `--set x` or `set["x"]`."""
    if not ON_COMMAND_LINE.get():
        return name if key is None else f"{name}[{_in_python(key)}]"
    flag = flag or f"--{name.replace('_', '-')}"
    return flag if key is None else f"{flag} {key}"


def option_is(name: str, shown: object) -> str:
    """State the value that was given: `--seeds is 0` or `seeds=0`."""
    return f"{option(name)} is {shown}" if ON_COMMAND_LINE.get() else f"{name}={shown}"


def option_with(name: str, value: object = None, *, flag: str | None = None) -> str:
    """Show how an option is given: `--use freeway=none` or `use={"freeway": "none"}`.

    With no value that is `--out` or `out=`, and with True it is `--gui` or `gui=True`.
    """
    if not ON_COMMAND_LINE.get():
        return f"{name}={'' if value is None else _in_python(value)}"
    if value is None or value is True:
        return option(name, flag=flag)
    return option(name, _in_shell(value), flag=flag)


def _in_python(value: object) -> str:
    if isinstance(value, Mapping):
        entries = (f"{_in_python(key)}: {_in_python(own)}" for key, own in value.items())
        return f"{{{', '.join(entries)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_in_python, value))}]"
    if isinstance(value, str) and '"' not in value:
        return f'"{value}"'
    return repr(value)


def _in_shell(value: object) -> str:
    if isinstance(value, Mapping):
        entries = (f"{key}={_in_shell(own)}" for key, own in value.items())
        return shell_line(entries)
    if isinstance(value, list):
        return ",".join(map(_in_shell, value))
    return str(value)


_PLAIN_WORD = re.compile(r"[\w+=:,./-][\w@+=:,./-]*")
_PLAIN_ON_WINDOWS = re.compile(r"[\w+=:,./\\-]+")
_SPECIAL_IN_QUOTES = re.compile(r'["$`!%\n]|\\\\|\\$')  # for one shell or another


def shell_word(word: object) -> str:
    """Quote a word of a command for any shell, or if no way suits all, for this system's."""
    text, is_windows = str(word), sys.platform == "win32"
    if (_PLAIN_ON_WINDOWS if is_windows else _PLAIN_WORD).fullmatch(text):
        return text
    if not _SPECIAL_IN_QUOTES.search(text):
        return f'"{text}"'
    return "'" + text.replace("'", "''") + "'" if is_windows else shlex.quote(text)


def shell_line(words: Iterable[object]) -> str:
    return " ".join(map(shell_word, words))


_WINDOWS_PATH = re.compile(r"""\\[^\s'"]|:\\""")


def split_arguments(text: str) -> list[str]:
    """Split a command line as a POSIX shell does, but keep the backslashes of a Windows path.

    Raises `ValueError` if a quotation mark is not closed.
    """
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if _WINDOWS_PATH.search(text):
        lexer.escape = ""
    return list(lexer)
