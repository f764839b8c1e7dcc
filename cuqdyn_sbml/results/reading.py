"""Stored results back as objects, and their views rebuilt."""

from pathlib import Path

from ..files import claim
from .calibration import Calibration
from .result import Result
from .stored import open_stored


def read(path: str | Path) -> Result | Calibration:
    """Open what `run` or `calibrate` stored: its folder, or its result.nc."""
    data, summary = open_stored(path)
    return (Calibration if summary["kind"] == Calibration.KIND else Result)(data, summary)


def rebuild(path: Path, figure_format: str | None) -> list[Path]:
    """Write the figure, the page and the workbook again, from result.nc alone."""
    from .canvas import rendered
    from .workbook import workbook

    stored = read(path)
    with claim(path if path.is_dir() else path.parent, stored.KIND, ()) as folder:
        files = stored._views() | {"result.xlsx": workbook(stored._tables(), stored.summary)}
        if figure_format:
            name = next(Path(name).stem for name in files if name.endswith(".png"))
            files[f"{name}.{figure_format}"] = rendered(stored.plot(), figure_format)
        folder.publish(files, keep_others=True)
        return [folder.path / name for name in files]
