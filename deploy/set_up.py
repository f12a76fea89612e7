"""Makes `.venv` for `make`, with the newest Python for which every locked package has a wheel.

Any Python 3 can run this. `--python` names the one to use, and `--oldest` takes the lowest declared versions instead.
"""

import argparse
import glob
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

LEAST = (3, 11)
_ASK = "import sys, ensurepip; v = sys.version_info; print(*v[:3], int(v[3] == 'final' and 't' not in sys.abiflags))"


def candidates() -> "list[str]":
    """Returns the Python interpreters that are on the PATH, or were installed by pyenv or uv."""
    home = Path.home()
    folders = os.environ.get("PATH", "").split(os.pathsep)
    folders += glob.glob(f"{os.environ.get('PYENV_ROOT', home / '.pyenv')}/versions/*/bin")
    folders += glob.glob(f"{os.environ.get('UV_PYTHON_INSTALL_DIR', home / '.local/share/uv/python')}/*/bin")
    found = (path for folder in folders for path in sorted(glob.glob(f"{glob.escape(folder)}/python3*")))
    return [path for path in found if re.fullmatch(r"python3(\.[1-9]\d)?", Path(path).name)]


def usable(programs: "list[str]") -> "dict[tuple[int, ...], str]":
    """Returns an interpreter for each minor version that is new enough and can make a venv, the newest first."""
    versions = {}
    for program in programs:
        try:
            *version, stable = map(
                int, subprocess.check_output([program, "-c", _ASK], stderr=subprocess.DEVNULL).split()
            )
        except (OSError, ValueError, subprocess.CalledProcessError):
            continue
        if stable and tuple(version) >= LEAST:
            versions[program] = tuple(version)
    chosen: dict[tuple[int, ...], str] = {}
    for program in sorted(versions, key=versions.__getitem__, reverse=True):
        chosen.setdefault(versions[program][:2], program)
    return chosen


def install(venv: Path, *arguments: str) -> str:
    """Runs pip in the venv. Returns pip's error, or "" on success."""
    command = [str(venv / "bin/python"), "-m", "pip", "install", "--quiet", *arguments]
    done = subprocess.run(command, stderr=subprocess.PIPE, text=True)
    errors = [line for line in done.stderr.splitlines() if not line.startswith("WARNING")]
    return "\n".join(errors[-15:] or ["pip failed"]) if done.returncode else ""


def create(venv: Path, programs: "list[str]", project: "list[str]") -> None:
    """Creates the venv with the newest interpreter for which the project installs from wheels, or exits."""
    pythons = usable(programs)
    if not pythons:
        sys.exit("Morsefleet needs Python 3.11 or later, with its venv module (on Debian, the package python3-venv).")
    attempts = [(program, ["--only-binary", ":all:"]) for program in pythons.values()]
    # The last attempt builds from source, and may need a compiler.
    for program, options in [*attempts, (attempts[-1][0], [])]:
        print(f"Installing with {program}" + ("" if options else ", building what has no wheel"), flush=True)
        subprocess.run([program, "-m", "venv", "--clear", str(venv)], check=True)
        error = install(venv, *options, *project)
        if not error:
            return
        # pip reports a missing wheel as a conflict with the locked versions.
        lacks_a_wheel = options and "ResolutionImpossible" in error
        print("Not every package has a wheel for it." if lacks_a_wheel else error, file=sys.stderr)
    shutil.rmtree(venv)
    sys.exit("Morsefleet could not be installed.")


def lowest_versions() -> "list[str]":
    """Returns a pin to each dependency's lowest declared version, except those that only a newer Python gets."""
    declared = Path("pyproject.toml").read_text().partition("[project]")[2].partition("\ndev = [")[0]
    return [f"{name}=={version}" for name, version in re.findall(r'"([a-z][\w-]*)(?:\[\w+\])?>=([\d.]+)[,"]', declared)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default="")
    parser.add_argument("--oldest", type=Path, metavar="VENV", help="installs the wheel there, on the oldest Python")
    options = parser.parse_args()
    programs = [options.python] if options.python else candidates()
    if options.oldest:
        create(options.oldest, list(usable(programs).values())[-1:], [".[maps,postgres,sso]", *lowest_versions()])
        return
    venv = Path(".venv")
    locked = ["-c", "constraints.txt", "-e"]
    if (venv / "bin/pip").exists():
        failure = install(venv, *locked, ".")
        if failure:
            sys.exit(f"{failure}\nTo start afresh, delete .venv.")
    else:
        create(venv, programs, [*locked, "."])
    error = install(venv, "--only-binary", ":all:", *locked, ".[maps]")
    if error:
        print(f"{error}\nGoing on without the maps extra: no street map can be imported, nor GIS files read.")


if __name__ == "__main__":
    main()
