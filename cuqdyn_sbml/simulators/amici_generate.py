"""Generates and builds one AMICI model: `python amici_generate.py FOLDER NAME`.

It runs as a process of its own, so that its environment, output and memory are not the caller's.
"""

import subprocess
import sys
from pathlib import Path

UNSUPPORTED = 3  # exit status: AMICI cannot turn these equations into code


def main(folder: Path, name: str) -> int:
    from amici.importers.sbml import SbmlImporter

    try:
        SbmlImporter(str(folder / "equations.xml")).sbml2amici(
            name, str(folder), observation_model=[], compute_conservation_laws=False, compile=False
        )
    except Exception as error:  # AMICI and SymPy raise many kinds
        print(f"{type(error).__name__}: {' '.join(str(error).split())}")
        return UNSUPPORTED
    build = ["build_ext", f"--build-lib={folder}", f"--build-temp={folder / 'build'}"]
    return min(abs(subprocess.run([sys.executable, "setup.py", *build], cwd=folder, check=False).returncode), 1)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2]))
