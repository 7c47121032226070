"""Where scenarios are found, the bases that they build on, and the files that they name."""

import shutil
from collections.abc import Sized
from pathlib import Path
from typing import Any

from broker.errors import InputError, suggest
from scenarios.formats.convert import Complain, Key, known
from scenarios.formats.toml_file import BUNDLED, Faults, label_of, read_toml, split_key
from scenarios.plugins.strategies import anchor, anchor_section
from scenarios.roles import STRATEGIES
from scenarios.schema import FORMAT

SCENARIO_FILE = "scenario.toml"
FILE_KEYS = {  # each with the name of its copy in a run's folder
    ("call_list", "file"): "calls",
    ("calls", "like"): "past_calls",
    ("history", "file"): "history",
    ("region", "network"): "network",
    ("traffic", "corridor"): "corridor",
    ("traffic", "demand"): "demand",
    ("traffic", "sumo_folder"): "sumo_folder",
}
MAX_BASES = 8  # in a chain


def bundled_names() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob(f"*/{SCENARIO_FILE}"))


def locate(source: str | Path) -> Path:
    path = Path(source).expanduser()
    if path.is_file():
        return path
    folder = BUNDLED / str(source) if str(source) in bundled_names() else path
    if (folder / SCENARIO_FILE).is_file():
        return folder / SCENARIO_FILE
    if path.is_dir():
        raise InputError(f"The folder {path} has no {SCENARIO_FILE}. Name the scenario's file.")
    beside = [str(file) for file in path.parent.glob("*") if file.suffix in (".toml", ".sumocfg")]
    hint = suggest(str(source), [*bundled_names(), *beside])
    raise InputError(f'"{source}" is not a bundled scenario, a file or a folder. {hint}')


def anchor_files(data: dict[str, Any], folder: Path) -> None:
    """Make file names absolute, from the folder. A bundled name stands for its file."""
    for section, key in FILE_KEYS:
        if isinstance(data.get(section), dict) and isinstance(name := data[section].get(key), str):
            bundled = {path.parent.name: path for path in BUNDLED.glob(f"*/{key}.*")}
            path = bundled.get(name) or folder / Path(name.replace("\\", "/")).expanduser()
            data[section][key] = str(path)
    if isinstance(road := data.get("traffic"), dict) and isinstance(road.get("sumocfg"), str):
        # It is not copied: a project runs where it lies.
        road["sumocfg"] = str(folder / Path(road["sumocfg"].replace("\\", "/")).expanduser())
    lists = (data.get("countermeasures"), data.get("changes"), [data.get("practice")])
    uses = [table.get("use") for tables in lists for table in _tables(tables)]
    named = [(use, role) for use in _tables(uses) for role in use]
    named += [(switch, "strategy") for switch in _tables(data.get("switches"))]
    named += [(agent, "agent") for agent in _tables(data.get("agents"))]
    for table, key in named:
        if isinstance(table.get(key), str):
            table[key] = anchor(table[key], folder)


def copy_input(source: Path, target: Path) -> None:
    """Copy a file or a folder that a scenario names. A read-only file's copy can be written."""
    target.parent.mkdir(exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, target, copy_function=shutil.copyfile)
    else:
        shutil.copyfile(source, target)


def _tables(data: Any) -> list[dict[str, Any]]:
    """Those in a list or a table that has yet to be checked."""
    entries = data.values() if isinstance(data, dict) else data if isinstance(data, list) else ()
    return [entry for entry in entries if isinstance(entry, dict)]


def bundled_bases() -> dict[str, Path]:
    parts = {path.parent.name: path for path in sorted(BUNDLED.glob("*/base.toml"))}
    return parts | {name: BUNDLED / name / SCENARIO_FILE for name in bundled_names()}


def with_base(data: dict[str, Any], path: Path, faults: Faults) -> dict[str, Any]:
    """Return the data of the file at `path`, with the keys that it takes from its bases."""
    chain, left_out = [path.resolve()], dict[Key, Path]()
    found = set[Key]()
    while (name := data.pop("base", None)) is not None:
        left_out |= dict.fromkeys(keys_left_out(data, path), path)
        base_path = find_base(name, path)
        if base_path.resolve() in chain or len(chain) > MAX_BASES:
            raise InputError(
                f"{label_of(path)}, base: the bases form a circle, or a chain of more than "
                f"{MAX_BASES}. Take one out."
            )
        path, base = base_path, read_toml(base_path, FORMAT)
        chain.append(path.resolve())
        faults.files.append(path.absolute())
        folder = path.parent.resolve()
        anchor_files(base, folder)
        for role in STRATEGIES:
            if isinstance(base.get(role), dict):
                base[role] = anchor_section(base[role], folder)
        if "start_date" in data or "start_day" in data:
            base.pop("start_day", None)
        found |= {key for key in left_out if take_out(base, key)}
        faults.inherited |= dict.fromkeys(fill_in(data, base, (), faults), path)
    for key, named_in in left_out.items():
        if key not in found:
            raise InputError(
                f'{label_of(named_in)}, without: no base has the key "{".".join(key)}". '
                "Correct it, or take it out."
            )
    return data


def keys_left_out(data: dict[str, Any], path: Path) -> list[Key]:
    """Take `without` from a file's data, and return the keys that it names."""
    names = data.pop("without", [])
    if not isinstance(names, list) or not all(isinstance(name, str) and name for name in names):
        raise InputError(
            f'{label_of(path)}, without: it must be a list of keys, as in ["traffic.engine"].'
        )
    return [split_key(name) for name in names]


def take_out(data: Any, key: Key) -> bool:
    """Remove a key from nested tables, and return whether it was there. * is every entry."""
    if isinstance(data, list) and key[0] == "*" and key[1:]:
        return sum(take_out(entry, key[1:]) for entry in data) > 0
    if not isinstance(data, dict) or key[0] not in data:
        return False
    if key[1:]:
        return take_out(data[key[0]], key[1:])
    del data[key[0]]
    return True


def find_base(name: object, named_in: Path) -> Path:
    where, bundled = f"{label_of(named_in)}, base", bundled_bases()
    if not isinstance(name, str):
        raise InputError(f"{where}: it must be one name in quotes.")
    path = bundled.get(name) or named_in.parent / Path(name.replace("\\", "/")).expanduser()
    if path.is_dir():
        path /= SCENARIO_FILE
    if not path.is_file():
        raise InputError(
            f'{where}: "{name}" is not bundled, and there is no file {path}. '
            f"{suggest(name, bundled)}"
        )
    return path


def fill_in(own: dict[str, Any], base: dict[str, Any], at: Key, complain: Complain) -> list[Key]:
    """Fill in missing keys from `base`, and return them.

    Tables merge, and a list is taken whole. A table in place of a list changes entries by name.
    """
    taken: list[Key] = []
    for key, value in base.items():
        if key not in own:
            own[key] = value
            taken.append((*at, key))
        elif isinstance(own[key], dict) and isinstance(value, dict):
            taken += fill_in(own[key], value, (*at, key), complain)
        elif _is_all_tables(own[key], dict) and _is_all_tables(value, list):
            changes, names = own[key], [str(entry.get("name")) for entry in value]
            for name in changes:
                known(name, names, "entry", (*at, key, name), complain)
            own[key] = [dict(changes.get(name, {})) for name in names]
            for number, (entry, given) in enumerate(zip(own[key], value, strict=True), 1):
                taken += fill_in(entry, given, (*at, key, str(number)), complain)
    return taken


def _is_all_tables(data: Any, container: type[Sized]) -> bool:
    return isinstance(data, container) and len(_tables(data)) == len(data) > 0
