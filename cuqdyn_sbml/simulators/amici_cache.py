"""The cache of compiled models: named by content, built under a lock, published by a rename."""

import contextlib
import ctypes
import functools
import hashlib
import importlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import threading
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import platformdirs
from filelock import FileLock

from ..errors import InputError
from . import amici_generate
from .amici_stepper import declare
from .integrator import BackendUnable

_RECIPE = 3  # raise this when the way of building changes
_NEEDED_LATER = ("roadrunner", "matplotlib.figure", "matplotlib.backends.backend_agg", "jinja2", "h5netcdf")
_MANIFEST = "manifest.json"
_loaded: dict[Path, Callable[[], Any]] = {}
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
    chosen = shlex.split(os.environ.get("CXX", ""))[:1]
    if not any(shutil.which(name, path=path) for name in chosen or ["c++", "g++", "clang++", "cl"]):
        raise InputError(
            f"No C++ compiler was found{f' (CXX is {chosen[0]})' if chosen else ' on PATH'}, and AMICI needs "
            "one for each new model. Install g++ or clang++, or use --simulator roadrunner."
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
    return subprocess.CompletedProcess(command, build.returncode, output)


def _build(equations: str, package: Path, source: str) -> None:
    environment = _build_environment()
    for stale in package.parent.glob(f"{package.name}.building*"):
        shutil.rmtree(stale, ignore_errors=True)
    work = package.with_suffix(f".building{os.getpid()}")
    work.mkdir()
    try:
        (work / "equations.xml").write_text(equations)
        command = [sys.executable, "-P", amici_generate.__file__, str(work), package.name]
        done = _run_while_importing(command, environment)
        if done.returncode == amici_generate.UNSUPPORTED:
            reason = done.stdout.strip().splitlines()[-1][:300]
            raise BackendUnable(f"AMICI cannot compile this model ({reason})")
        if done.returncode:
            log = package.with_suffix(".log")
            log.write_text(done.stdout)
            raise InputError(
                f"{source}: the C++ build failed; its output is in {log}. Check that the compiler supports "
                "C++20 and that Python's headers are installed, or use --simulator roadrunner."
            )
        built = work / package.name
        (built / _MANIFEST).write_text(json.dumps(_hashes(built)))
        shutil.rmtree(package, ignore_errors=True)
        built.rename(package)
    finally:
        shutil.rmtree(work, ignore_errors=True)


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


def compiled_model(equations: str, source: str) -> Callable[[], Any]:
    """What makes instances of AMICI's model of these equations, built first if the cache has no whole copy."""
    package = cache_folder() / _module_name(equations)
    with _loading:
        if package not in _loaded:
            try:
                if not _is_whole(package):
                    package.parent.mkdir(parents=True, exist_ok=True)
                    with FileLock(package.with_suffix(".lock")):
                        if not _is_whole(package):
                            _build(equations, package, source)
            except OSError as error:
                raise InputError(
                    f"{package.parent}: cannot write the model cache ({error.strerror}). "
                    "Set CUQDYN_CACHE to a folder with room that you may write to."
                ) from None
            _loaded[package] = _factory(package)
        return _loaded[package]


@functools.cache
def _stepper_in(folder: Path) -> Any:
    sources = "".join(file.read_text() for file in sorted(amici_generate.STEPPER.parent.iterdir()))
    name = _module_name(sources).replace("model", "stepper")
    library, seal = folder / f"{name}.so", folder / f"{name}.sha256"

    def is_whole() -> bool:
        return library.exists() and seal.exists() and seal.read_text() == _hash(library)

    with contextlib.suppress(OSError, InputError, subprocess.CalledProcessError):
        if not is_whole():
            with FileLock(folder / f"{name}.lock"):
                if not is_whole():
                    partial = library.with_suffix(".part")
                    command = [sys.executable, "-P", amici_generate.__file__, str(partial)]
                    subprocess.run(command, env=_build_environment(), capture_output=True, check=True)
                    seal.write_text(_hash(partial))
                    partial.replace(library)
        return declare(ctypes.CDLL(str(library)))
    return None


def stepper_library() -> Any:
    """The compiled stepper, which all models share; None if it cannot be built here."""
    with _loading:
        return None if os.environ.get("CUQDYN_PLAIN_BUILD") else _stepper_in(cache_folder())
