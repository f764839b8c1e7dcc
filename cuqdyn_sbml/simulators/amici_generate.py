"""One build: `python amici_generate.py quick|plain FOLDER NAME` for a model, or `stepper LIBRARY`.

It runs as a process of its own, so that its environment, output and memory are not the caller's.

AMICI's own build spends most of its time on CMake, on SWIG, and on parsing AMICI's headers again for each file. So
the quick build compiles the generated files as one unit, over a precompiled header that all models share, and links
against AMICI's own extension module. The plain build is AMICI's own.
"""

import ctypes
import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

FAILED = 1  # exit status: this build failed
UNSUPPORTED = 3  # AMICI cannot turn these equations into code
NO_QUICK_BUILD = 4  # not even an empty file can be built the quick way, so the tools are at fault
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


def compiler_command() -> list[str]:
    found = next((name for name in ("c++", "g++", "clang++", "cl") if shutil.which(name)), "c++")
    return shlex.split(os.environ.get("CXX", "")) or [found]


def stamp(file: str | Path) -> list[int]:
    """What tells a compiler that a file has changed: its size and time. Empty if there is no such file."""
    try:
        status = os.stat(file)
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns]


def _is_current(stamps: Path) -> bool:
    try:
        return all(stamp(file) == known for file, known in json.loads(stamps.read_text()).items())
    except (OSError, ValueError):
        return False


def _prerequisites(rule: str) -> list[str]:
    """The files after the colon of a Makefile's rule, in which a backslash protects a space."""
    words = re.findall(r"(?:\\.|[^\s\\])+", rule.partition(":")[2])
    return [re.sub(r"\\(.)", r"\1", word).replace("$$", "$") for word in words]


def _shared_header(cache: Path, compiler: list[str]) -> Path:
    """The header of all models, with its precompiled form beside it.

    That is renewed when any file that went into it has changed, as after AMICI is installed again: clang would refuse
    it, and g++ would use it all the same.
    """
    from amici import __version__
    from filelock import FileLock

    release = subprocess.run([*compiler, "--version"], stdout=subprocess.PIPE, check=True).stdout
    key = hashlib.sha256(repr((compiler, release, __version__, _HEADER)).encode()).hexdigest()[:20]
    header = cache / f"header_{key}.h"
    compiled, partial, rule, stamps = (header.with_suffix(end) for end in (".h.gch", ".part", ".d", ".json"))
    with FileLock(header.with_suffix(".lock")):
        if not _is_current(stamps):
            header.write_text(_HEADER)
            listing = ["-MD", "-MT", "header", "-MF", str(rule)]
            subprocess.run([*compiler, "-x", "c++-header", header, *listing, "-o", partial], check=True)
            partial.replace(compiled)
            files = [str(compiled), *_prerequisites(rule.read_text())]
            stamps.write_text(json.dumps({file: stamp(file) for file in files}))
    return header


def _compile(source: Path, library: Path, cache: Path) -> bool:
    import amici._installation

    home = Path(amici._installation.__path__[0])
    compiler = [*compiler_command(), *_FLAGS, f"-I{home / 'include'}"]
    try:
        header, extension = _shared_header(cache, compiler), next(home.glob("_amici*.so"))
        subprocess.run([*compiler, "-include", header, source, "-shared", "-o", library, extension], check=True)
        ctypes.CDLL(str(library))  # finds undefined symbols, for which linkers have no common option
    except subprocess.CalledProcessError as error:
        if error.returncode < 0:
            print(f"The compiler was ended by signal {-error.returncode}.")
        return False
    except (OSError, StopIteration) as error:
        print(f"{type(error).__name__}: {error}")
        return False
    return True


def _build_quickly(source: Path, library: Path, cache: Path) -> int:
    """Returns the exit status."""
    if _compile(source, library, cache):
        return 0
    with tempfile.TemporaryDirectory(dir=cache) as folder:
        empty = Path(folder) / "empty.cxx"
        empty.touch()
        return FAILED if _compile(empty, empty.with_suffix(".so"), cache) else NO_QUICK_BUILD


def _quickened(code: str) -> str:
    """Told that a function's output overlaps no input, the compiler works out each repeated term only once."""
    code = re.sub(r"^(void \w+\(realtype \*)", r"\1 __restrict ", code, flags=re.MULTILINE)
    return code.replace("std::pow(", "power(")


def _quick_model(folder: Path, name: str) -> int:
    # The wrapper goes first, as the other files define macros that its headers would trip over.
    sources = ["wrapfunctions.cpp", *sorted({f.name for f in folder.glob("*.cpp")} - {"main.cpp", "wrapfunctions.cpp"})]
    code = "\n".join(_quickened((folder / source).read_text()) for source in sources)
    (folder / "all.cxx").write_text(_POWER + code + _ENTRY)
    package = folder / name
    for generated in package.glob("*.py"):
        generated.unlink()
    package.mkdir(exist_ok=True)
    return _build_quickly(folder / "all.cxx", package / LIBRARY, folder.parent)


def _plain_model(folder: Path) -> int:
    build = ["build_ext", f"--build-lib={folder}", f"--build-temp={folder / 'build'}"]
    return FAILED if subprocess.run([sys.executable, "setup.py", *build], cwd=folder, check=False).returncode else 0


def main(kind: str, place: str, name: str = "") -> int:
    path = Path(place)
    if kind == "stepper":
        return _build_quickly(STEPPER, path, path.parent)
    try:
        _generate(path, name)
    except (OSError, MemoryError):  # no fault of the equations
        raise
    except Exception as error:  # AMICI and SymPy raise many kinds
        print(f"{type(error).__name__}: {' '.join(str(error).split())}")
        return UNSUPPORTED
    return _quick_model(path, name) if kind == "quick" else _plain_model(path)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
