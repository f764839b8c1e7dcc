"""Generates and builds one AMICI model: `python amici_generate.py FOLDER NAME`; or with one path, the stepper.

It runs as a process of its own, so that its environment, output and memory are not the caller's.

AMICI's own build spends most of its time on CMake, on SWIG, and on parsing AMICI's headers again for each file. So
the generated files are first tried as one unit, over a precompiled header that all models share, and linked against
AMICI's own extension module. Where that fails, AMICI builds the model its own way.
"""

import hashlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

UNSUPPORTED = 3  # exit status: AMICI cannot turn these equations into code
LIBRARY = "_model_library.so"  # what the quick build leaves, with the one function make_model
STEPPER = Path(__file__).parent / "stepper" / "stepper.cpp"

_FLAGS = ["-std=c++20", "-O2", "-ftree-vectorize", "-fPIC", "-DNDEBUG", "-fno-math-errno", "-w"]
_HEADER = "".join(f"#include <{name}>\n" for name in ("amici/model_ode.h", "amici/symbolic_functions.h", "algorithm"))
# A small whole exponent is multiplied out, which takes a tenth of the time of pow.
_POWER = """[[gnu::always_inline]] inline double power(double x, double n) {
    return __builtin_constant_p(n) && n > -9 && n < 9 && n == int(n) ? __builtin_powi(x, int(n)) : std::pow(x, n);
}
"""
_ENTRY = (
    'extern "C" void make_model(std::unique_ptr<amici::Model>* out) { *out = amici::generic_model::get_model(); }\n'
)


def _generate(folder: Path, name: str) -> None:
    from amici.importers.sbml import SbmlImporter

    class Importer(SbmlImporter):
        def _sympify(self, math: Any, *_: Any, **options: Any) -> Any:
            """Our conditions never change within a solve, so a piecewise formula stays a plain branch in C++."""
            return super()._sympify(math, **options | {"piecewise_to_heaviside": False})

    path = folder / "equations.xml"
    Importer(str(path)).sbml2amici(
        name,
        str(folder),
        fixed_parameters=re.findall(r'id="(setting_\d+)"', path.read_text()),
        observation_model=[],
        compute_conservation_laws=False,
        compile=False,
    )


def _shared_header(cache: Path, compiler: list[str]) -> Path:
    """The header of all models, with its precompiled form beside it. A compiler passes over one that is unfit."""
    from amici import __version__
    from filelock import FileLock

    release = subprocess.run([*compiler, "--version"], capture_output=True, check=True).stdout
    key = hashlib.sha256(repr((compiler, release, __version__, _HEADER)).encode()).hexdigest()[:20]
    header = cache / f"header_{key}.h"
    with FileLock(header.with_suffix(".lock")):
        if not (compiled := header.with_suffix(".h.gch")).exists():
            header.write_text(_HEADER)
            subprocess.run([*compiler, "-x", "c++-header", header, "-o", partial := f"{compiled}.part"], check=True)
            os.replace(partial, compiled)
    return header


def _compile(source: Path, library: Path, cache: Path) -> bool:
    import amici._installation

    home = Path(amici._installation.__path__[0])
    compiler = [*shlex.split(os.environ.get("CXX", "c++")), *_FLAGS, f"-I{home / 'include'}"]
    try:
        header, extension = _shared_header(cache, compiler), next(home.glob("_amici*.so"))
        link = ["-shared", "-o", str(library), str(extension), "-Wl,--no-undefined"]
        subprocess.run([*compiler, "-include", header, source, *link], check=True)
    except (OSError, StopIteration, subprocess.CalledProcessError):
        return False
    return True


def _quickened(code: str) -> str:
    """Told that a function's output overlaps no input, the compiler works out each repeated term only once."""
    code = re.sub(r"^(void \w+\(realtype \*)", r"\1 __restrict ", code, flags=re.MULTILINE)
    return code.replace("std::pow(", "power(")


def _build_quickly(folder: Path, name: str) -> bool:
    # The wrapper goes first, as the other files define macros that its headers would trip over.
    sources = ["wrapfunctions.cpp", *sorted({f.name for f in folder.glob("*.cpp")} - {"main.cpp", "wrapfunctions.cpp"})]
    code = "\n".join(_quickened((folder / source).read_text()) for source in sources)
    (folder / "all.cxx").write_text(_POWER + code + _ENTRY)
    if not _compile(folder / "all.cxx", folder / "all.so", folder.parent):
        return False
    package = folder / name
    for generated in package.glob("*.py"):
        generated.unlink()
    package.mkdir(exist_ok=True)
    (folder / "all.so").rename(package / LIBRARY)
    return True


def main(folder: Path, name: str) -> int:
    try:
        _generate(folder, name)
    except Exception as error:  # AMICI and SymPy raise many kinds
        print(f"{type(error).__name__}: {' '.join(str(error).split())}")
        return UNSUPPORTED
    if not os.environ.get("CUQDYN_PLAIN_BUILD") and _build_quickly(folder, name):
        return 0
    build = ["build_ext", f"--build-lib={folder}", f"--build-temp={folder / 'build'}"]
    return min(abs(subprocess.run([sys.executable, "setup.py", *build], cwd=folder, check=False).returncode), 1)


if __name__ == "__main__":
    path = Path(sys.argv[1])
    sys.exit(main(path, sys.argv[2]) if sys.argv[2:] else not _compile(STEPPER, path, path.parent))
