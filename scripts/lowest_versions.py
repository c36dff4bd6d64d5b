"""Run the tests against the lowest version of each dependency that pyproject.toml allows.

Usage: ``python scripts/lowest_versions.py [pytest arguments]``, with the oldest supported Python.
It builds an environment of its own, and removes it afterwards.
"""

import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def lowest_pins() -> list[str]:
    """Return ``name==version`` for each lower bound, those of the extras included."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    if loose := [line for line in project["dependencies"] if ">=" not in line]:
        raise SystemExit(f"Give these a lower bound in pyproject.toml: {', '.join(loose)}.")
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    bounds = (re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", line) for group in groups for line in group)
    return sorted({f"{bound[1]}=={bound[2]}" for bound in bounds if bound})


def main() -> int:
    """Install the pins and run pytest. Return the exit code of the first step that fails."""
    pins = lowest_pins()
    sys.stdout.write("\n".join(pins) + "\n")
    sys.stdout.flush()
    with tempfile.TemporaryDirectory() as scratch:
        constraints = Path(scratch, "lowest.txt")
        constraints.write_text("\n".join(pins), "utf-8")
        venv.create(Path(scratch, "venv"), with_pip=True)
        python = [str(Path(scratch, "venv", "bin", "python")), "-m"]
        # Most installed modules are never imported, and compiling them all takes a minute.
        install = ["pip", "install", "--quiet", "--no-compile", "-c", str(constraints), ".[test]"]
        for step in (install, ["pytest", *sys.argv[1:]]):
            if code := subprocess.run([*python, *step], cwd=ROOT).returncode:
                return code
    return 0


if __name__ == "__main__":
    sys.exit(main())
