"""Stored results back as objects, and their views rebuilt."""

import os
from pathlib import Path

from ..errors import InputError
from ..files import claim
from .calibration import Calibration
from .design import Design
from .result import Result
from .stored import open_stored


def read(path: str | Path) -> Result | Calibration | Design:
    """Open what `run`, `predict`, `design` or `calibrate` stored: its folder, or its result.nc."""
    data, summary = open_stored(path)
    return next((k for k in (Calibration, Design) if summary["kind"] == k.KIND), Result)(data, summary)


def rebuild(path: Path, figure_format: str | None, *, log: bool = False) -> list[Path]:
    """Write the figure, the page and the workbook again, from result.nc alone."""
    from .figures.canvas import rendered
    from .report.workbook import workbook

    stored = read(path)
    if not path.is_dir() and path.name != "result.nc":
        raise InputError(
            f"{path}: its report could replace that of another result in this folder. "
            "Copy it to a folder of its own, as result.nc."
        )
    place = path if path.is_dir() else path.parent
    files = stored.views(place, whole=True) | {"result.xlsx": workbook(stored.tables(), stored.summary)}
    if figure_format:
        name = next(Path(name).stem for name in files if name.endswith(".png"))
        files[f"{name}.{figure_format}"] = rendered(stored.overview(log=log or None), figure_format)
    # A folder that was copied without its list of files still holds the run's own page and figure.
    with claim(place, stored.KIND, files.keys() - set(stored.FILES)) as folder:
        folder.publish(files, kept=os.listdir(folder.path))
        return [folder.path / name for name in files]
