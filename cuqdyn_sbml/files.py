"""Output folders: one writer at a time, all files or none, and nothing of the user's lost."""

import contextlib
import hashlib
import itertools
import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

from filelock import FileLock, Timeout

from .errors import ComputationError, InputError

_PRIVATE = ".cuqdyn"  # holds the lock, stored tasks, and the list of the files that were written


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _manifest(folder: Path) -> tuple[str, dict[str, str]]:
    """Which command wrote into a folder, and the hash of each file that it wrote."""
    try:
        content = json.loads((folder / _PRIVATE / "files.json").read_text())
        return str(content["kind"]), {k: v for k, v in dict(content["files"]).items() if Path(k).name == k}
    except (OSError, ValueError, KeyError, TypeError):
        return "", {}


def _abandoned(folder: Path) -> bool:
    try:
        if set(os.listdir(folder)) - {_PRIVATE}:
            return False
        with FileLock(folder / _PRIVATE / "lock", timeout=0):
            return True
    except OSError:  # which Timeout is too
        return False


def unused_folder(name: str) -> Path:
    """`name`, or `name_2` and so on: the first that is new or holds only a run that was stopped."""
    candidates = (Path(name if n == 1 else f"{name}_{n}") for n in itertools.count(1))
    return next(p for p in candidates if not p.exists() or _abandoned(p))


class OutputFolder:
    """A folder that this process has locked. Made by `claim`."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path, self.kind, self.private = path, kind, path / _PRIVATE

    def refuse_foreign(self, names: Iterable[str]) -> None:
        """Files that an earlier run of the same command wrote may be replaced. No others may."""
        kind, written = _manifest(self.path)
        if kind not in ("", self.kind) and any((self.path / name).exists() for name in written):
            raise InputError(f"{self.path}: holds the output of `cuqdyn {kind}`. Choose another --out.")
        for name in names:
            if name not in written and os.path.lexists(self.path / name):
                raise InputError(
                    f"{self.path / name}: exists, and cuqdyn did not write it. Move it, or choose another --out."
                )

    def publish(self, files: Mapping[str, str | bytes], *, kept: Collection[str] = ()) -> None:
        """Write all files aside, then rename them in. An earlier run's other files go, except those in `kept`.

        A file that the user has edited is kept as NAME.edited.
        """
        contents = {name: c.encode() if isinstance(c, str) else c for name, c in files.items()}
        _, written = _manifest(self.path)
        hashes = {name: h for name, h in written.items() if name in kept}
        hashes |= {name: _digest(c) for name, c in contents.items()}
        staging = self.private / "staging"
        manifest = json.dumps({"kind": self.kind, "files": hashes}).encode()
        try:
            shutil.rmtree(staging, ignore_errors=True)
            staging.mkdir()
            for name, content in {**contents, "files.json": manifest}.items():
                with (staging / name).open("wb") as stream:
                    stream.write(content)
                    stream.flush()
                    os.fsync(stream.fileno())
            for name in [*contents, *(written.keys() - hashes.keys())]:
                old = self.path / name
                if old.is_file() and _digest(old.read_bytes()) not in (written.get(name), hashes.get(name)):
                    spare = (self.path / f"{name}.edited{n or ''}" for n in itertools.count())
                    old.rename(next(p for p in spare if not p.exists()))
                elif name not in contents:
                    old.unlink(missing_ok=True)
            (staging / "files.json").replace(self.private / "files.json")
            for name in contents:
                (staging / name).replace(self.path / name)
        except OSError as error:
            raise ComputationError(
                f"{self.path}: cannot write the result ({error.strerror}). What was there is untouched. "
                "Make room, or choose another --out, and run the command again."
            ) from None
        finally:
            shutil.rmtree(staging, ignore_errors=True)


@contextlib.contextmanager
def claim(path: str | Path, kind: str, names: Iterable[str]) -> Iterator[OutputFolder]:
    """Lock a folder for the output of command `kind`, which will write at least the files `names`."""
    folder = OutputFolder(Path(path), kind)
    folder.refuse_foreign(names)
    lock = FileLock(folder.private / "lock")
    try:
        folder.private.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{path}: another run is writing there. Wait for it, or choose another --out.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot write there ({error.strerror}). Choose another --out.") from None
    try:
        yield folder
    finally:
        lock.release()


def write_files(path: str | Path, kind: str, files: Mapping[str, str | bytes], kept: Collection[str] = ()) -> None:
    with claim(path, kind, files) as folder:
        folder.publish(files, kept=kept)
