"""Claims and locks folders for results, and writes files whole without overwriting a user's."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

import filelock
import msgspec

from broker.errors import InputError
from broker.options import option_with

T = TypeVar("T")
RUNS_FOLDER = "runs"  # for the results of a command that is given no folder


def _used(folder: Path) -> InputError:
    return InputError(
        f"{folder} already exists, and is never overwritten. Give another {option_with('out')}."
    )


def refuse_if_used(folder: Path) -> None:
    """Raise an `InputError` if a folder for results exists and is not empty."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise _used(folder)


def claim_folder(name: str, out: str | Path | None, first_write: Callable[[Path], None]) -> Path:
    """Make a new or empty folder ours by writing into it, and return it.

    `first_write` must fail if what it writes is already there, which settles a race for the folder.
    """
    folder = Path(RUNS_FOLDER) if out is None else Path(out).expanduser()
    try:
        if out is None:
            folder = _new_folder(folder, f"{name}-{time.strftime('%Y%m%d-%H%M%S')}")
        folder.mkdir(parents=True, exist_ok=True)
        refuse_if_used(folder)
        first_write(folder)
    except FileExistsError:
        raise _used(folder) from None
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. Give another {option_with('out')}."
        ) from None
    return folder


def move_into(scratch: Path, folder: Path) -> None:
    for made in scratch.iterdir():
        shutil.move(made, folder)


def empty_folder(folder: Path) -> None:
    """Delete all but the lock from a folder, so that an unfinished command can be given again."""
    for made in folder.iterdir():
        if made.is_dir():
            shutil.rmtree(made)
        elif made.name != ".lock":
            made.unlink()


def _new_folder(parent: Path, name: str) -> Path:
    parent.mkdir(exist_ok=True)
    for number in count(1):
        folder = parent / (name if number == 1 else f"{name}-{number}")
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def next_earlier_folder(folder: Path) -> Path:
    """Make the first of earlier/1, earlier/2, … that a folder lacks, for results that make way."""
    paths = (folder / "earlier" / str(number) for number in count(1))
    (earlier := next(path for path in paths if not path.exists())).mkdir(parents=True)
    return earlier


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Keep other commands from writing into a folder. The lock ends if this one is killed."""
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"{folder} is in use by another command. Wait until that ends.") from None
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Fix that first.") from None
    with lock:
        yield


def read_json(path: Path, kind: type[T], newest: int) -> T:
    """Read a JSON file as a `kind`. A damaged file, or a format past `newest`, is refused."""
    try:
        data = msgspec.json.decode(path.read_bytes())
        if isinstance(data, dict) and isinstance(v := data.get("format"), int) and v > newest:
            raise InputError(
                f"{path} has format {v}, but this Quayline reads up to {newest}. Upgrade it."
            )
        return msgspec.convert(data, kind)
    except msgspec.DecodeError as error:
        raise InputError(
            f"{path} is damaged ({error}). Move it away, and repeat the command that made it."
        ) from None


def write_json(path: Path, data: object) -> None:
    """Write data as indented JSON, whole or not at all."""
    replace_file(path, msgspec.json.format(msgspec.json.encode(data, enc_hook=_plain)) + b"\n")


def _plain(number: Any) -> object:
    """Return one of NumPy's numbers as Python's own."""
    return number.item()


def replace_file(path: Path, content: bytes) -> None:
    """Replace a file, so that a reader sees the old content or the new, and never a part."""
    draft = path.with_name(f".{path.name}.part")
    draft.write_bytes(content)
    draft.replace(path)


SUFFIXES = (".html", ".svg", ".png", ".pdf")


def check_picture_path(flag: str, name: str | Path) -> Path:
    """Return the path for a new picture, or refuse it with an `InputError`."""
    path = Path(name).expanduser()
    where = option_with("path", str(path), flag=flag)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{where}: the name must end in one of {', '.join(SUFFIXES)}.")
    if path.exists():
        raise InputError(
            f"{where}: it already exists, and is never overwritten. Give another name."
        )
    if not path.parent.is_dir():
        raise InputError(f"{where}: there is no folder {path.parent}. Make it first.")
    return path


def save_picture(flag: str, name: str | Path, render: Callable[[str], bytes]) -> None:
    """Save a picture as a new file. `render` is given the kind of file, such as "png"."""
    path = check_picture_path(flag, name)
    content = render(path.suffix.lower()[1:])
    with path.open("xb") as file:
        file.write(content)
