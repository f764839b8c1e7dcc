"""What a run, a calibration and a design share: labelled arrays and a summary, their files, and reading them back."""

import contextlib
import io
import json
import math
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
import xarray as xr

from ..arithmetic import unreported
from ..diagnostics.diagnostic import Diagnostic
from ..errors import InputError
from ..files import OutputFolder, claim
from .integrity import checksum, has_seal, safe_to_open, sealed
from .migrations import migrated

FORMAT_VERSION = 3


def to_json(summary: dict[str, Any]) -> str:
    """Strict JSON: what is not finite becomes null."""

    def clean(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: clean(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [clean(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(clean(summary), indent=2) + "\n"


def to_csv(table: pd.DataFrame) -> str:
    """Text cells are ids and fixed words, never names, so none can be a formula in a spreadsheet."""
    flags = {name: table[name].map({True: "true", False: "false"}) for name in table.select_dtypes(bool)}
    return str(table.assign(**flags).to_csv(index=False, lineterminator="\n"))


def columns(data: xr.Dataset, prefix: str, dimension: str) -> pd.DataFrame:
    """The arrays along one dimension whose names have this prefix, as a table without it."""
    found = {str(name): array for name, array in data.data_vars.items() if array.dims == (dimension,)}
    return pd.DataFrame({n.removeprefix(prefix): a.values for n, a in found.items() if n.startswith(prefix)})


class Stored(ABC):
    KIND: ClassVar[str]
    FILES: ClassVar[tuple[str, ...]]

    def __init__(self, data: xr.Dataset, summary: dict[str, Any]) -> None:
        self.data = data
        self.summary: dict[str, Any] = json.loads(to_json(summary))

    @property
    def warnings(self) -> list[Diagnostic]:
        return [Diagnostic(**warning) for warning in self.summary["warnings"]]

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its sheet."""

    @abstractmethod
    def plot(self) -> Any:
        """The main figure."""

    def overview(self, *, log: bool | None = None) -> Any:
        """That figure, as it is saved. `log` sets the y axis, where that can be logarithmic."""
        return self.plot()

    @abstractmethod
    def views(self, folder: Path, *, whole: bool) -> dict[str, str | bytes]:
        """The figure and the page for that folder. Unless `whole`, the page leaves out figures that take long."""

    @abstractmethod
    def _exports(self) -> dict[str, str | bytes]:
        """The files for other programs."""

    def save(self, folder: str | Path, *, page: bool = True) -> None:
        """Write the tables, figure, page and result.nc. An earlier result there is replaced; nothing else is."""
        with claim(folder, self.KIND, self.FILES) as claimed:
            self.publish(claimed, page=page)

    def publish(self, folder: OutputFolder, *, page: bool) -> None:
        began = time.perf_counter()
        with unreported():
            files = self._exports() | (self.views(folder.path, whole=False) if page else {})
        folder.refuse_foreign(files)
        self.summary["seconds"]["output"] = time.perf_counter() - began
        text, stream = to_json(self.summary), io.BytesIO()
        data = self.data.assign_attrs(format_version=FORMAT_VERSION, summary=text)
        data = data.assign_attrs(checksum=checksum(data))
        packed = {
            name: {"zlib": True, "complevel": 1}
            for name, a in data.data_vars.items()
            if a.size > 10_000 and a.dtype.kind in "fi"
        }
        # `to_netcdf` would ask a user's Dask client for a lock on the stream, and fail.
        with contextlib.closing(xr.backends.H5NetCDFStore.open(stream, mode="w", lock=False)) as store:
            data.dump_to_store(store, encoding=packed)
        folder.publish(files | {"result.nc": sealed(stream.getvalue()), "summary.json": text})


def open_stored(path: str | Path) -> tuple[xr.Dataset, dict[str, Any]]:
    """The arrays and the summary of a result.nc, or of the folder that holds one."""
    file = Path(path) / "result.nc" if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(f"{file}: no such file. Give the --out folder of `cuqdyn run` or `cuqdyn calibrate`.")
    damaged = InputError(f"{file}: not a cuqdyn result, or a damaged one. Restore a copy, or run the analysis again.")
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check its permissions and its disk.") from None
    if not safe_to_open(content):
        raise damaged
    try:
        data = xr.load_dataset(io.BytesIO(content), engine="h5netcdf")
        stated = data.attrs.pop("checksum", None)  # release 0.1 wrote none
        whole = has_seal(content) or stated is None or stated == checksum(data)
        version, summary = int(data.attrs.pop("format_version")), json.loads(data.attrs.pop("summary"))
    except Exception:  # on a file that is not theirs, the three libraries raise errors of every type
        raise damaged from None
    if version > FORMAT_VERSION:
        raise InputError(f"{file}: has format version {version}, from a later release. Upgrade cuqdyn-sbml.")
    if not whole or not isinstance(summary, dict) or "kind" not in summary:
        raise damaged
    return migrated(data, summary, version), summary
