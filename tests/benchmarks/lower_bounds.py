"""Are the lower bounds in pyproject.toml true? `python lower_bounds.py FOLDER [PYTEST ARGUMENTS]`

Makes an environment in FOLDER with each direct dependency at exactly its lower bound, and runs tests in it. Without
arguments those are a quick selection that uses every dependency; `tests` runs them all. Run it with the oldest Python
that the package allows, as old releases have no wheels for newer ones.
"""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[2]
EXTRAS = ("dask",)  # the other extras bring bounds of their own for NumPy and the like
TOOLS = ("pytest", "hypothesis")
QUICK = ("tests/test_dependencies.py", "tests/simulators/test_stepper.py", "tests/parallel/test_dask.py")


def at_lower_bound(requirement):
    found = re.fullmatch(r"([\w.\[\]-]+)>=([\w.]+)(,.*)?", requirement)
    if found is None:
        sys.exit(f"pyproject.toml: '{requirement}' has no lower bound. Write it as NAME>=VERSION.")
    return f"{found[1]}=={found[2]}"


def pins():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    requirements = [*project["dependencies"], *(r for extra in EXTRAS for r in extras[extra])]
    requirements += [r for r in extras["test"] if r.partition(">")[0] in TOOLS]
    return [at_lower_bound(requirement) for requirement in requirements]


def main(folder, tests):
    python = folder / "venv" / "bin" / "python"
    if not python.exists():
        venv.create(folder / "venv", with_pip=True)
    print(*pins(), flush=True)
    if subprocess.run([python, "-m", "pip", "install", "--no-compile", *pins()]).returncode:
        sys.exit("The lower bounds cannot be installed together. Raise those that pip names.")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "CUQDYN_CACHE": str(folder / "cache")}
    return subprocess.run([python, "-m", "pytest", "-q", *(tests or QUICK)], cwd=ROOT, env=environment).returncode


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    sys.exit(main(Path(sys.argv[1]).absolute(), sys.argv[2:]))
