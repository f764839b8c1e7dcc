"""What a Dask worker runs around each task. It is sent as text, so it may import only the standard library.

A worker of another version has no such check of its own, and one without the package could not even unpickle it.
Bytecode would not do either, as the worker's Python may be another.
"""

import importlib
import importlib.metadata
import pickle
import socket
from typing import Any


def installed() -> dict[str, str]:
    """The versions that decide the numbers. An empty one is of what is missing."""
    found = {}
    try:
        found["cuqdyn_sbml"] = importlib.import_module("cuqdyn_sbml").__version__
    except (ImportError, AttributeError):
        found["cuqdyn_sbml"] = ""
    try:
        found["amici"] = importlib.metadata.version("amici")
    except importlib.metadata.PackageNotFoundError:
        found["amici"] = ""
    return found


def fault(expected: dict[str, str]) -> str:
    """How this process differs from the client, as the rest of a sentence about it; or nothing."""
    found = installed()
    for name, wanted in expected.items():
        if found[name] != wanted:
            has = f"has {name} {found[name]}" if found[name] else f"lacks {name}"
            return f"on {socket.gethostname()} {has}, and this run uses {name} {wanted}"
    return ""


def guarded(expected: dict[str, str], payload: bytes) -> tuple[str, Any]:
    """The fault, or else the outcome of a pickled call."""
    if found := fault(expected):
        return found, None
    try:
        return "", pickle.loads(payload)()
    except ImportError as error:
        return f"on {socket.gethostname()} cannot import what the run needs ({error})", None
