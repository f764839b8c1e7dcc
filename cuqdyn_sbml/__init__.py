"""Uncertainty bands for the measured and hidden states of SBML models.

The public names load on first use, so that importing the package, and `cuqdyn --help`, are quick.
"""

from typing import TYPE_CHECKING, Any

from .errors import ComputationError, InputError
from .version import __version__

if TYPE_CHECKING:
    from .api import (
        Calibration,
        Design,
        Fit,
        Problem,
        Result,
        Simulation,
        calibrate,
        design,
        export,
        fit,
        load,
        predict,
        read,
        run,
        simulate,
        to_pypesto,
    )

__all__ = [
    "Calibration", "ComputationError", "Design", "Fit", "InputError", "Problem", "Result", "Simulation", "__version__",
    "calibrate", "design", "export", "fit", "load", "predict", "read", "run", "simulate", "to_pypesto",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'cuqdyn_sbml' has no attribute '{name}'")
    from . import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
