"""pyPESTO: its results as start points, and our refits as its Ensemble."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, import_extra
from ..formats.sources import Source
from ..results.result import Result

MOST_STARTS = 10
_WITHIN = 10.0  # of the best objective value: worse optima cannot shape a band
_ENSEMBLES = {"loo": "loo_estimate", "bootstrap": "bootstrap_estimate", "abc": "abc_estimate"}


def _natural(
    names: Sequence[str], scales: Sequence[str], fits: Iterable[tuple[Any, Any]], place: str
) -> list[dict[str, float]]:
    """The best fits, each given as (objective value, x on the optimisation scale), by name in natural units."""
    good = sorted(
        ((float(f), np.asarray(x, dtype=float)) for f, x in fits if x is not None and f is not None and np.isfinite(f)),
        key=lambda fit: fit[0],
    )
    if not good:
        raise InputError(f"{place}: holds no finished optimisation. Save the result after pypesto.optimize.minimize.")
    undo = {"lin": float, "log": np.exp, "log10": lambda value: 10.0**value}
    return [
        {name: float(undo[scale](value)) for name, scale, value in zip(names, scales, x, strict=True)}  # type: ignore[operator]
        for f, x in good[:MOST_STARTS]
        if f < good[0][0] + _WITHIN
    ]


def starts_from_object(result: Any) -> list[dict[str, float]]:
    fits = ((fit.fval, fit.x) for fit in result.optimize_result.list)
    return _natural(result.problem.x_names, result.problem.x_scales, fits, "the pyPESTO result")


def starts_from_hdf5(source: Source) -> list[dict[str, float]]:
    """Reading the file needs no pyPESTO."""
    import h5py

    try:
        with h5py.File(io.BytesIO(source.content)) as file:
            names, scales = (list(file["problem"][key].asstr()[()]) for key in ("x_names", "x_scales"))
            fits = [(g.attrs.get("fval"), g["x"][()]) for g in file["optimization/results"].values() if "x" in g]
        return _natural(names, scales, fits, source.name)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError):
        raise InputError(
            f"{source.name}: not a pyPESTO result with its problem and optimisation. Save it with "
            "pypesto.store.write_result(result, path, problem=True, optimize=True)."
        ) from None


def to_pypesto(result: Result, ensemble: str = "loo", *, problem: Any = None) -> Any:
    """The "loo" or "bootstrap" refits, or the "abc" draws, as a `pypesto.ensemble.Ensemble`.

    The vectors are in natural units; or, given a pyPESTO `problem`, its free parameters on its scales.
    """
    module = import_extra("pypesto.ensemble", "pypesto", "to_pypesto")
    data = result.data
    if _ENSEMBLES.get(ensemble) not in data:
        present = [name for name, array in _ENSEMBLES.items() if array in data]
        raise InputError(
            f"The result has no '{ensemble}' ensemble, only: {', '.join(present) or 'none'}. Run with that method."
        )
    vectors = data[_ENSEMBLES[ensemble]].values
    if ensemble == "loo":
        vectors = vectors[data["fold_method"].values != "failed"]
    names = data["parameter"].values.tolist()
    table = np.vstack([data["parameter_lower_bound"].values, data["parameter_upper_bound"].values, vectors]).T
    if problem is not None:
        free = [(problem.x_names[i], problem.x_scales[i]) for i in problem.x_free_indices]
        if missing := [name for name, _ in free if name not in names]:
            raise InputError(
                f"The result has no estimate of {', '.join(missing)}. Give the pyPESTO problem of the same model."
            )
        scaling: dict[str, Any] = {"lin": np.asarray, "log": np.log, "log10": np.log10}
        table = np.array([scaling[scale](table[names.index(name)]) for name, scale in free])
        names = [name for name, _ in free]
    return module.Ensemble(table[:, 2:], x_names=names, lower_bound=table[:, 0], upper_bound=table[:, 1])
