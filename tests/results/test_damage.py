"""Damage to a result.nc gives one clear error or the identical result."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from support import cuqdyn

import cuqdyn_sbml as cq
from cuqdyn_sbml.results import integrity

STORED = Path(__file__).parents[1] / "stored"
DAMAGED = r"result\.nc: not a cuqdyn result, or a damaged one"


@pytest.fixture(scope="module", params=["run", "calibrate"])
def saved(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param) / "out"
    cq.read(STORED / f"{request.param}_v1.nc").save(folder)
    return folder / "result.nc"


def refused_or_identical(content, saved, folder):
    (folder / "result.nc").write_bytes(content)
    try:
        again = cq.read(folder)
    except cq.InputError as error:
        assert "damaged" in str(error)
    else:
        xr.testing.assert_identical(again.data, cq.read(saved).data)
        assert again.summary == cq.read(saved).summary


def test_every_block_zeroed_and_bits_flipped(saved, tmp_path):
    whole = saved.read_bytes()
    for start in range(0, len(whole), 256):
        zeroed = whole[:start] + bytes(len(whole[start : start + 256])) + whole[start + 256 :]
        flipped = whole[:start] + bytes([whole[start] ^ 1]) + whole[start + 1 :]
        for content in {zeroed, flipped} - {whole}:
            refused_or_identical(content, saved, tmp_path)


def test_cut_short_and_damaged_at_both_ends(saved, tmp_path):
    whole = saved.read_bytes()
    for length in (0, len(whole) // 2, len(whole) - 1):
        refused_or_identical(whole[:length], saved, tmp_path)
    for start in np.linspace(256, len(whole) - 512, 6).astype(int):
        refused_or_identical(whole[:start] + bytes(256) + whole[start + 256 : -1], saved, tmp_path)


def test_a_copy_by_xarray_opens_unless_it_differs(saved, tmp_path):
    data = xr.load_dataset(saved, engine="h5netcdf")
    data.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    xr.testing.assert_identical(cq.read(tmp_path).data, cq.read(saved).data)
    label = data["curve_variable"].copy(data=data["curve_variable"].values[::-1])
    summary = data.attrs["summary"].replace('"seed": ', '"seed": 1')
    for changed in (
        data.assign(time=data["time"] + 1),
        data.assign(curve_variable=label),
        data.assign_attrs(summary=summary),
    ):
        changed.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
        with pytest.raises(cq.InputError, match=DAMAGED):
            cq.read(tmp_path)


def test_a_number_changed_in_place(saved, tmp_path):
    shutil.copy(saved, tmp_path)
    with h5py.File(tmp_path / "result.nc", "r+") as file:
        file["time"][1] += 1
    done = cuqdyn("report", tmp_path)
    assert done.status == 2 and "damaged" in done.errors


def test_an_old_file_with_damaged_strings_does_not_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(integrity, "_TRIAL_SECONDS", 1.0)
    whole = (STORED / "run_v1.nc").read_bytes()
    start = whole.index(b"GCOL") + 16  # the first object of HDF5's heap of strings
    (tmp_path / "result.nc").write_bytes(whole[:start] + bytes(256) + whole[start + 256 :])
    with pytest.raises(cq.InputError, match=DAMAGED):
        cq.read(tmp_path)
