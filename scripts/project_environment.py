"""Set up .venv for the quickstart and the tests.

Standard library only, in syntax that an old Python can read far enough to say that it is too old.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
OLDEST_PYTHON = (3, 11)


def python_in(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def prepare(extra: str = "") -> str:
    """Install the project into .venv, unless that is already done, and return its Python."""
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(
            "distpmcmc needs Python 3.11 or later, and this is Python "
            + sys.version.split()[0]
            + ". Run the same command with a newer one, such as python3.12."
        )
    python = str(python_in(VENV))
    if not _has_pip(python):
        _create()
    # An editable install goes stale when the dependencies change or the checkout moves.
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / ("installed-" + (extra or "base"))
    if not stamp.exists() or stamp.read_text() != wanted:
        print("Installing distpmcmc into", VENV, "(a minute or two, once)", file=sys.stderr)
        target = ".[" + extra + "]" if extra else "."
        install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-e", target]
        if subprocess.call(install, cwd=ROOT, stdout=sys.stderr):
            sys.exit("The installation failed, for the reason above. Run this command again to retry.")
        stamp.write_text(wanted)
    return python


def hand_over(command: "list[str]") -> None:
    """Become the command, so that Ctrl-C and the exit status are its own."""
    if os.name == "nt":  # where exec returns to the shell at once
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)


def _has_pip(python: str) -> bool:
    """False also for an environment that was left half made, or whose Python is old or gone."""
    check = "import pip, sys; sys.exit(sys.version_info < " + repr(OLDEST_PYTHON) + ")"
    return bool(shutil.which(python)) and not subprocess.call(
        [python, "-c", check], stderr=subprocess.DEVNULL
    )


def _create() -> None:
    if VENV.exists() and any(VENV.iterdir()) and not (VENV / "pyvenv.cfg").exists():
        sys.exit(str(VENV) + " is not a virtual environment. Move it away and run this command again.")
    if subprocess.call([sys.executable, "-m", "venv", "--clear", str(VENV)], stdout=sys.stderr):
        sys.exit("Could not create a virtual environment. On Debian and Ubuntu, install python3-venv.")
