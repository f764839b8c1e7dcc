"""Noticing damage to a result.nc.

HDF5 checks neither its arrays nor its strings, and can loop or crash on a damaged file. So the file ends in a seal, a
hash of all bytes before it, which is checked before HDF5 sees any. A file without a seal (from release 0.1, rewritten
by another program, or damaged at its end) is tried in a process of its own, and then held to the checksum of its
content, if it has one.
"""

import hashlib
import json
import subprocess
import sys

import numpy as np
import xarray as xr

_MARK = b"\ncuqdyn-sbml sha256 "  # HDF5 ignores what follows the end that it has recorded
_SEAL_BYTES = len(_MARK) + 2 * hashlib.sha256().digest_size
_TRIAL_SECONDS = 5.0  # a sound file of a few MB takes a tenth of a second
_TRIAL_BYTES_PER_SECOND = 2e6  # far below any machine's speed, so that no large file is taken for a damaged one
# The clock starts after the imports, which can be slow on a cluster. faulthandler's timer needs no GIL.
_TRIAL = """
import faulthandler, io, sys
import h5py
content = sys.stdin.buffer.read()
print("ready", flush=True)
faulthandler.dump_traceback_later(float(sys.argv[1]), exit=True)
with h5py.File(io.BytesIO(content)) as file:
    for item in [file, *file.values()]:
        dict(item.attrs)
        if isinstance(item, h5py.Dataset):
            item[()]
"""


def sealed(content: bytes) -> bytes:
    return content + _MARK + hashlib.sha256(content).hexdigest().encode()


def has_seal(content: bytes) -> bool:
    return content[-_SEAL_BYTES:].startswith(_MARK)


def safe_to_open(content: bytes) -> bool:
    """Whether the seal holds; or without one, whether HDF5 gets through the whole file."""
    if has_seal(content):
        return sealed(content[:-_SEAL_BYTES]) == content
    seconds = _TRIAL_SECONDS + len(content) / _TRIAL_BYTES_PER_SECOND
    command = [sys.executable, "-P", "-c", _TRIAL, str(seconds)]
    try:
        trial = subprocess.run(command, input=content, capture_output=True, check=False)
    except OSError:  # a trial that cannot start says nothing about the file
        return True
    return trial.returncode == 0 or b"ready" not in trial.stdout


def checksum(data: xr.Dataset) -> str:
    """A hash of all arrays, labels and attributes, which does not depend on how a file lays them out."""
    digest = hashlib.sha256()

    def add(*parts: object) -> None:
        digest.update(json.dumps(parts, default=str).encode())

    add(sorted((str(key), str(value)) for key, value in data.attrs.items()))
    for name in sorted(data.variables, key=str):
        array = data.variables[name]
        add(name, array.dims, array.shape, sorted((str(key), str(value)) for key, value in array.attrs.items()))
        if array.dtype.kind in "biuf":
            numbers = np.asarray(array.values, dtype="<f8")
            digest.update(np.where(np.isnan(numbers), np.nan, numbers).tobytes())  # NaN has many spellings
        elif array.size:
            add(array.values.tolist())
    return digest.hexdigest()
