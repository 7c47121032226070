"""`quayline new`: a working, commented file to start from."""

import re
import shutil
import tomllib
from pathlib import Path

from broker.errors import InputError, suggest
from broker.options import shell_word
from scenarios.files import SCENARIO_FILE, bundled_bases, bundled_names
from scenarios.formats.toml_file import BUNDLED
from scenarios.roles import STRATEGIES

TEMPLATES = Path(__file__).with_name("templates")
KINDS = (*STRATEGIES, "agent", "scenario", "records")
_USUAL_PATHS = {"scenario": "my-scenario", "records": "past-calls.csv"}
_QUICK = {"freeway": "ramp-burst-metanet"}
_WEEK = "port-outage --set traffic.engine=metanet --set duration_h=96"


def new(kind: str, path: Path | None, like: str | None) -> list[str]:
    """Write a starting file of this kind, and return the lines that tell the user what is next."""
    if kind not in KINDS:
        raise InputError(f'quayline new cannot write a "{kind}". {suggest(kind, KINDS)}')
    if like and (kind != "scenario" or like not in bundled_names()):
        raise InputError(
            f"--like names a bundled scenario to copy. {suggest(like, bundled_names())}"
        )
    path = (path or Path(_USUAL_PATHS.get(kind, f"my_{kind}.py"))).expanduser()
    try:
        if kind == "records":
            return _records(path)
        return _scenario(path, like) if kind == "scenario" else _code(kind, path)
    except FileExistsError as error:
        raise InputError(
            f"{error.filename} exists, and is never overwritten. Give another name."
        ) from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Give another name."
        ) from None


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8") as file:
        file.write(text)


def _scenario(path: Path, like: str | None) -> list[str]:
    file = path if path.suffix == ".toml" else path / SCENARIO_FILE
    source = BUNDLED / like / SCENARIO_FILE if like else TEMPLATES / SCENARIO_FILE
    text = source.read_text("utf-8")
    tables = sorted(source.parent.rglob("*.csv")) if like else []
    copies = {file.parent / table.relative_to(source.parent): table for table in tables}
    if base := tomllib.loads(text).get("base"):
        copies[file.with_name(f"{base}.toml")] = bundled_bases()[base]
        text = text.replace(f'base = "{base}"', f'base = "{base}.toml"')
    for taken in filter(Path.exists, copies):
        raise FileExistsError(0, "", taken)
    _write(file, text)
    for copy, original in copies.items():
        copy.parent.mkdir(exist_ok=True)
        shutil.copyfile(original, copy)
    return [f"Wrote {file}. Edit it, and then:", f"  quayline run {shell_word(path)}"]


def _records(path: Path) -> list[str]:
    _write(path, (TEMPLATES / "past_calls.csv").read_text("utf-8"))
    step = f"  quayline port {shell_word(path)} --out my-port"
    return [f"Wrote {path}, with invented calls. Put in your own, and then:", step]


def _code(kind: str, path: Path) -> list[str]:
    path = path if path.suffix == ".py" else path.with_name(f"{path.name}.py")
    name = "".join(word[0].upper() + word[1:] for word in re.findall(r"[A-Za-z0-9]+", path.stem))
    text = (TEMPLATES / f"{kind}.py").read_text("utf-8")
    name = name if name.isidentifier() and not re.search(rf"\b{name}\b", text) else "Mine"
    _write(path, text.replace("class Mine", f"class {name}"))
    spec = f"{path}:{name}"
    if kind == "agent":
        steps = [f"run ramp-burst-metanet --use {shell_word(f'watch={spec}')}"]
    else:
        use = shell_word(f"{kind}=none,{spec}")
        steps = [
            f"check {shell_word(spec)}",
            f"compare {_QUICK.get(kind, _WEEK)} --use {use} --seeds 3",
        ]
    return [f"Wrote {path}. Edit it, and then:", *(f"  quayline {step}" for step in steps)]
