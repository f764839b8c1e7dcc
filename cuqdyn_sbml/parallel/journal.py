"""Finished tasks, stored as they end, so that a run that was stopped goes on from there.

One append-only file for each problem and settings. Each line is a checksum and JSON, so a line that was
cut short or damaged is simply done again. Nothing is pickled.
"""

import base64
import contextlib
import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {
            "dtype": value.dtype.str,
            "shape": value.shape,
            "data": base64.b64encode(value.tobytes()).decode(),
        }
    return value.item()


def _decode(entry: dict[str, Any]) -> Any:
    return np.frombuffer(base64.b64decode(entry["data"]), entry["dtype"]).reshape(entry["shape"]).copy()


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._stored: dict[str, list[Any]] = {}
        with contextlib.suppress(OSError), path.open("rb") as stream:
            for line in stream:
                checksum, _, body = line.rstrip(b"\n").partition(b" ")
                if checksum == b"%08x" % zlib.crc32(body) and body:
                    key, *values = json.loads(body, object_hook=_decode)
                    self._stored[key] = values

    def take(self, key: str) -> list[Any] | None:
        return self._stored.pop(key, None)

    def store(self, key: str, values: list[Any]) -> None:
        """A full disk loses the checkpoint, but must not stop the run."""
        body = json.dumps([key, *values], default=_encode).encode()
        with contextlib.suppress(OSError), self._path.open("ab") as stream:
            stream.write(b"\n%08x %s" % (zlib.crc32(body), body))

    def discard(self) -> None:
        self._path.unlink(missing_ok=True)
