"""SUMO's programs, as the eclipse-sumo wheel ships them."""

import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

# The versions are those in pyproject.toml.
REINSTALL = 'pip install --force-reinstall "eclipse-sumo~=1.28.0" "sumo-data~=1.28.0"'

PACKAGES_BY_MANAGER = {
    "apt-get": "apt-get update && sudo apt-get install -y "
    "libgl1 libx11-6 libxext6 libxrender1 libatomic1",
    "dnf": "dnf install -y mesa-libGL libX11 libXext libXrender libatomic",
    "zypper": "zypper install -y Mesa-libGL1 libX11-6 libXext6 libXrender1 libatomic1",
    "pacman": "pacman -S --needed libglvnd libx11 libxext libxrender gcc-libs",
}


class SumoError(Exception):
    """SUMO is missing, refused its input, or died."""


class SumoStoppedError(SumoError):
    """Somebody killed SUMO or closed its window, so no command that it was given is to blame."""


def version() -> str:
    return importlib.metadata.version("eclipse-sumo")


def home() -> Path:
    # Not `import sumo` or SUMO_HOME: a user's folder or another SUMO could answer to either.
    return Path(str(importlib.metadata.distribution("eclipse-sumo").locate_file("sumo")))


def program(name: str) -> str:
    return str(home() / "bin" / (f"{name}.exe" if sys.platform == "win32" else name))


def environment() -> dict[str, str]:
    """Return the environment in which SUMO's programs find their data."""
    return {**os.environ, "SUMO_HOME": str(home()), "PROJ_DATA": str(home() / "data" / "proj")}


def run_program(name: str, *arguments: str, folder: Path | None = None) -> str:
    """Run a program to its end and return what it printed."""
    try:
        done = subprocess.run(
            [program(name), *arguments],
            cwd=folder,
            env=environment(),
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
    except (OSError, importlib.metadata.PackageNotFoundError) as error:
        raise SumoError(f"{name} cannot be started ({error}). Fix it with: {REINSTALL}") from error
    if done.returncode != 0:
        raise SumoError(explain(name, done.stderr))
    return done.stdout


def explain(name: str, output: str) -> str:
    """Say why a program failed, from what it printed."""
    if missing := re.search(r"error while loading shared libraries: ([^:]+)", output):
        manager = next((m for m in PACKAGES_BY_MANAGER if shutil.which(m)), "apt-get")
        return (
            f"SUMO needs the system library {missing[1]}, which is not installed. "
            f"Install it with: sudo {PACKAGES_BY_MANAGER[manager]}"
        )
    lines = output.strip().splitlines()
    errors = [line for line in lines if line.startswith("Error")] or lines[-1:]
    return f"{name} failed: {' '.join(errors[:3]) or 'it gave no reason'}"


def has_screen() -> bool:
    return bool(os.environ.get("DISPLAY")) or sys.platform in ("win32", "darwin")


def check_runs(gui: bool = False, gui_option: str = "sumo-gui") -> str:
    """Return SUMO's version line, or raise a `SumoError` that says how to fix the installation."""
    if gui and not has_screen():
        raise SumoError(f"{gui_option} needs a screen, but DISPLAY is not set. Run without it.")
    return run_program("sumo", "--version").splitlines()[0]
