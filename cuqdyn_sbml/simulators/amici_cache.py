"""The cache of compiled models: named by content, built under a lock, published by a rename.

Where a build fails there is a slower way, and a note that says so: AMICI's plain build for the quick one, AMICI's
solver for the stepper, and RoadRunner for AMICI. `fallbacks.py` remembers the failure.
"""

import ctypes
import functools
import hashlib
import importlib
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import threading
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs
from filelock import FileLock

from ..errors import InputError
from . import amici_generate
from .amici_stepper import declare
from .fallbacks import Failure, is_passing, reason_in
from .integrator import BackendUnable

_RECIPE = 3  # raise this when the way of building changes
_NEEDED_LATER = ("roadrunner", "matplotlib.figure", "matplotlib.backends.backend_agg", "jinja2", "h5netcdf")
_MANIFEST = "manifest.json"
_PLAIN_NOTE = "The quick build failed ({}), so AMICI builds the model its own way, which takes longer."
_STEPPER_NOTE = "The stepper is not built ({}), so AMICI's own solver does all solves, which is about 3 times slower."
_UNABLE = "AMICI cannot compile this model ({})"
ROADRUNNER_NOTE = "{}, so RoadRunner simulates it, which is slower."


class Built(NamedTuple):
    """What a build gives, and a note for each fall-back on the way to it."""

    product: Any
    notes: tuple[str, ...] = ()


class _BuildFailed(Exception):
    """With the reason."""


_loaded: dict[Path, Built] = {}
_loading = threading.Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("CUQDYN_CACHE") or platformdirs.user_cache_dir("cuqdyn_sbml")).expanduser().absolute()


def _module_name(equations: str) -> str:
    """A binary links to libraries inside the environment that built it, so that is part of the name."""
    recipe = (_RECIPE, equations, version("amici"), sysconfig.get_config_var("EXT_SUFFIX"), sys.prefix)
    return "model_" + hashlib.sha256(repr(recipe).encode()).hexdigest()[:20]


def _hash(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def _hashes(package: Path) -> dict[str, str]:
    files = sorted(f for f in package.iterdir() if f.is_file() and f.name != _MANIFEST)
    return {f.name: _hash(f) for f in files}


def _is_whole(package: Path) -> bool:
    try:
        return bool(json.loads((package / _MANIFEST).read_text()) == _hashes(package))
    except (OSError, ValueError):
        return False


def _build_environment() -> dict[str, str]:
    """CMake, Ninja and SWIG live in the environment's `bin`, which is on PATH only once it is activated."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)])
    compiler = amici_generate.compiler_command()[0]
    if not shutil.which(compiler, path=path):
        raise InputError(
            f"No C++ compiler was found{f' (CXX is {compiler})' if os.environ.get('CXX') else ' on PATH'}, and AMICI "
            "needs one for each new model. Install g++ or clang++, or use --simulator roadrunner."
        )
    return {"AMICI_PARALLEL_COMPILE": "2", **os.environ, "PATH": path}


def _run_while_importing(command: list[str], environment: dict[str, str]) -> "subprocess.CompletedProcess[str]":
    """A build keeps one core busy. Meanwhile the other loads the libraries that a run needs later."""
    options: dict[str, Any] = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
        "text": True,
        "errors": "replace",
    }
    with subprocess.Popen(command, env=environment, **options) as build:
        try:
            for module in _NEEDED_LATER:
                importlib.import_module(module)
            output = build.communicate()[0]
        finally:
            build.kill()
    if build.returncode < 0:
        output += f"\nThe build was ended by signal {-build.returncode}."
    return subprocess.CompletedProcess(command, build.returncode, output)


def _run_build(*arguments: str) -> "subprocess.CompletedProcess[str]":
    return _run_while_importing([sys.executable, "-P", amici_generate.__file__, *arguments], _build_environment())


def _tools_failure(folder: Path) -> Failure:
    """Of the quick build as such, which need then not be tried for any other model, or for the stepper."""
    return Failure(folder, _module_name("").replace("model", "tools"))


def _known_failure(folder: Path, name: str) -> str | None:
    """Why the quick build of this name need not be tried."""
    return _tools_failure(folder).recall() or Failure(folder, name).recall()


def _quick_failure(folder: Path, name: str, done: "subprocess.CompletedProcess[str]") -> _BuildFailed:
    failure = _tools_failure(folder) if done.returncode == amici_generate.NO_QUICK_BUILD else Failure(folder, name)
    return _BuildFailed(failure.remember(done.stdout))


def _build(kind: str, equations: str, package: Path) -> "subprocess.CompletedProcess[str]":
    for stale in package.parent.glob(f"{package.name}.building*"):
        shutil.rmtree(stale, ignore_errors=True)
    work = package.with_suffix(f".building{os.getpid()}")
    work.mkdir()
    try:
        (work / "equations.xml").write_text(equations)
        done = _run_build(kind, str(work), package.name)
        if not done.returncode:
            built = work / package.name
            (built / _MANIFEST).write_text(json.dumps(_hashes(built)))
            shutil.rmtree(package, ignore_errors=True)
            built.rename(package)
        return done
    finally:
        shutil.rmtree(work, ignore_errors=True)


class _CachedModel:
    """One model's place in the cache. Each way of building has a folder, so neither replaces one that is in use."""

    def __init__(self, equations: str) -> None:
        self.equations, self.folder, self.name = equations, cache_folder(), _module_name(equations)
        self.quick, self.plain = self.folder / self.name, self.folder / f"{self.name}_plain"
        self.unsupported = Failure(self.folder, f"{self.name}_equations")

    @property
    def has_quick(self) -> bool:
        return (self.quick / amici_generate.LIBRARY).exists() and _is_whole(self.quick)

    def _attempt(self, kind: str, package: Path) -> "subprocess.CompletedProcess[str]":
        if reason := self.unsupported.recall():
            raise BackendUnable(_UNABLE.format(reason))
        done = _build(kind, self.equations, package)
        if done.returncode == amici_generate.UNSUPPORTED:
            raise BackendUnable(_UNABLE.format(self.unsupported.remember(done.stdout.strip().splitlines()[-1])))
        return done

    def _build_quick(self) -> None:
        with FileLock(self.quick.with_suffix(".lock")):
            if self.has_quick:
                return
            if reason := _known_failure(self.folder, self.name):
                raise _BuildFailed(reason)
            if (done := self._attempt("quick", self.quick)).returncode:
                raise _quick_failure(self.folder, self.name, done)

    def _build_plain(self, source: str) -> None:
        with FileLock(self.plain.with_suffix(".lock")):
            if _is_whole(self.plain) or not (done := self._attempt("plain", self.plain)).returncode:
                return
        log = self.plain.with_suffix(".log")
        log.write_text(done.stdout)
        remedy = "Check that the compiler supports C++20 and that Python's headers are installed"
        if is_passing(done.stdout):
            remedy = f"It lacked room or memory ({reason_in(done.stdout)}). Try again"
        raise InputError(
            f"{source}: the C++ build failed; its output is in {log}. {remedy}, or use --simulator roadrunner."
        )

    def load(self, source: str) -> Built:
        if self.has_quick:
            return Built(_factory(self.quick))
        self.folder.mkdir(parents=True, exist_ok=True)
        notes: tuple[str, ...] = ()
        if not os.environ.get("CUQDYN_PLAIN_BUILD"):
            try:
                self._build_quick()
                return Built(_factory(self.quick))
            except _BuildFailed as failure:
                notes = (_PLAIN_NOTE.format(failure),)
            except (InputError, OSError):  # a host without a compiler may use what another has built
                if not _is_whole(self.plain):
                    raise
                notes = (_PLAIN_NOTE.format("this host cannot build in the cache"),)
        if not _is_whole(self.plain):
            self._build_plain(source)
        return Built(_factory(self.plain), notes)


def _factory(package: Path) -> Callable[[], Any]:
    from amici import import_model_module
    from amici.sim.sundials import amici as sundials

    if not (package / amici_generate.LIBRARY).exists():
        factory: Callable[[], Any] = import_model_module(package.name, package.parent).get_model
        return factory
    library = ctypes.CDLL(str(package / amici_generate.LIBRARY))

    def make() -> Any:
        owner = sundials.ModelPtr(None)
        library.make_model(ctypes.c_void_p(int(owner.this)))
        return owner

    return make


def compiled_model(equations: str, source: str) -> Built:
    """What makes instances of AMICI's model of these equations, built first if the cache has no whole copy."""
    entry = _CachedModel(equations)
    with _loading:
        if entry.quick not in _loaded:
            try:
                _loaded[entry.quick] = entry.load(source)
            except OSError as error:
                raise InputError(
                    f"{entry.folder}: cannot use the model cache ({error.strerror or error}). "
                    "Set CUQDYN_CACHE to a folder with room that you may write to."
                ) from None
        return _loaded[entry.quick]


def _stepper_file(folder: Path) -> Path:
    sources = "".join(file.read_text() for file in sorted(amici_generate.STEPPER.parent.iterdir()))
    return folder / f"{_module_name(sources).replace('model', 'stepper')}.so"


def _is_sealed(library: Path) -> bool:
    seal = library.with_suffix(".sha256")
    return library.exists() and seal.exists() and seal.read_text(errors="replace") == _hash(library)


def _build_stepper(library: Path) -> None:
    with FileLock(library.with_suffix(".lock")):
        if _is_sealed(library):
            return
        if reason := _known_failure(library.parent, library.stem):
            raise _BuildFailed(reason)
        partial = library.with_suffix(".part")
        if (done := _run_build("stepper", str(partial))).returncode:
            raise _quick_failure(library.parent, library.stem, done)
        library.with_suffix(".sha256").write_text(_hash(partial))
        partial.replace(library)


@functools.cache
def _stepper_in(folder: Path) -> Built:
    library = _stepper_file(folder)
    try:
        if not _is_sealed(library):
            _build_stepper(library)
        return Built(declare(ctypes.CDLL(str(library))))
    except InputError:
        return Built(None, (_STEPPER_NOTE.format("no C++ compiler was found"),))
    except (_BuildFailed, OSError) as error:
        return Built(None, (_STEPPER_NOTE.format(error),))


def stepper_library() -> Built:
    """The compiled stepper, which all models share; None if it cannot be built here."""
    if os.environ.get("CUQDYN_PLAIN_BUILD"):
        return Built(None, (_STEPPER_NOTE.format("CUQDYN_PLAIN_BUILD is set"),))
    with _loading:
        return _stepper_in(cache_folder())


def known_fallbacks(equations: str) -> list[str]:
    """The notes that the cache foretells for a run of these equations. This builds nothing."""
    entry, notes = _CachedModel(equations), []
    if not entry.has_quick:
        if reason := entry.unsupported.recall():
            return [ROADRUNNER_NOTE.format(_UNABLE.format(reason))]
        if reason := _known_failure(entry.folder, entry.name):
            notes.append(_PLAIN_NOTE.format(reason))
    library = _stepper_file(entry.folder)
    if not _is_sealed(library) and (reason := _known_failure(entry.folder, library.stem)):
        notes.append(_STEPPER_NOTE.format(reason))
    return notes


def remembered_failures() -> dict[Path, str]:
    """The reason of each failure that counts now, by the file that holds it and the build's output."""
    folder = cache_folder()
    reasons = {path: Failure(folder, path.stem).recall() for path in sorted(folder.glob("*.failed"))}
    return {path: reason for path, reason in reasons.items() if reason}
