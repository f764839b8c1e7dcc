"""Bytes from the user's files and archives, within the limits and never from the network."""

import codecs
import hashlib
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from ..errors import InputError
from ..problem import limits

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:/")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Source:
    """The content of one input file, under the name that messages use."""

    name: str
    content: bytes
    beside: "Callable[[str], Source] | None" = field(default=None, compare=False)  # reads a file of the same folder

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @property
    def is_zip(self) -> bool:
        return self.content.startswith(b"PK\x03\x04")

    def text(self) -> str:
        """Decode by the byte-order mark, else as UTF-16 if there are zero bytes, else UTF-8, else cp1252."""
        head = self.content[:400]
        if marked := [encoding for mark, encoding in _MARKS if head.startswith(mark)]:
            encodings = marked[:1]  # the mark of UTF-32 begins with that of UTF-16
        elif head.count(0) > len(head) // 4:
            encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
        else:
            encodings = ["utf-8", "cp1252"]
        for encoding in encodings:
            try:
                text = self.content.decode(encoding)
            except UnicodeDecodeError:
                continue
            if "\0" not in text.rstrip("\0"):
                return text.replace("\ufeff", "").rstrip("\0\x1a")
        raise InputError(f"{self.name}: this is not text in a known encoding. Save it as UTF-8, or as .xlsx.")

    def xml(self) -> str:
        """The text of an XML file, once it is known to be well formed, shallow and free of entities."""
        text = re.sub(r"\A\s*<\?xml[^>]*\?>", "", self.text())
        check_xml(text, self.name)
        return '<?xml version="1.0" encoding="UTF-8"?>' + text


def check_xml(content: str | bytes, name: str) -> None:
    parser = expat.ParserCreate()
    depth = 0

    def enter(*_: object) -> None:
        nonlocal depth
        depth += 1
        if depth > limits.XML_DEPTH:
            raise InputError(
                f"{name}, line {parser.CurrentLineNumber}: the XML is nested more than {limits.XML_DEPTH} "
                "deep. Split the formula there into several rules."
            )

    def leave(*_: object) -> None:
        nonlocal depth
        depth -= 1

    def doctype(*_: object) -> None:
        raise InputError(
            f"{name}, line {parser.CurrentLineNumber}: a DOCTYPE can define XML entities, which are never "
            "expanded. Remove the DOCTYPE."
        )

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{name}, line {error.lineno}: not well-formed XML ({expat.ErrorString(error.code)}). "
            "Mend that line, or export the file again."
        ) from None


def _refuse_url(name: str) -> None:
    if _URL.match(name):
        raise InputError(f"{name}: URLs are never opened. Download the file and give its path.")


def read_file(path: str | Path) -> Source:
    _refuse_url(str(path))
    file = Path(path)
    try:
        if not file.is_file():
            problem = "this is not a regular file" if file.exists() else "no such file"
            raise InputError(f"{path}: {problem}. Check the path.")
        if file.stat().st_size > limits.FILE_BYTES:
            raise InputError(f"{path}: larger than the limit of {limits.FILE_BYTES >> 20} MB. Give a smaller file.")
        return Source(str(path), file.read_bytes(), lambda name: read_file(file.parent / name))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and its rights.") from None


class Folder:
    """The files beside a PEtab YAML file. Remembers the hash of each one read."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.hashes: dict[str, str] = {}

    def read(self, name: str) -> Source:
        _refuse_url(name)
        source = self._fetch(name)
        self.hashes[name] = source.sha256
        return source

    def _fetch(self, name: str) -> Source:
        return read_file(self.root / name)


class Archive(Folder):
    """The members of a zip file, read in memory: nothing is ever extracted."""

    def __init__(self, source: Source) -> None:
        super().__init__(Path())
        self.name = source.name
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(source.content))
        except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
            raise InputError(f"{self.name}: a damaged zip file ({error}). Save it again.") from None
        entries = self._zip.infolist()
        if len(entries) > limits.ARCHIVE_MEMBERS or sum(e.file_size for e in entries) > limits.ARCHIVE_BYTES:
            raise InputError(
                f"{self.name}: expands past the limit of {limits.ARCHIVE_BYTES >> 20} MB or "
                f"{limits.ARCHIVE_MEMBERS:,} files. Leave out what the problem does not need."
            )
        self.members = {posixpath.normpath(e.filename): e for e in entries if not e.is_dir()}

    def _fetch(self, name: str) -> Source:
        return self._member(posixpath.join(self.root.as_posix(), name))

    def _member(self, path: str) -> Source:
        member = posixpath.normpath(path)
        if member not in self.members:
            raise InputError(f"{self.name}: has no member '{member}'. Add that file to the archive.")
        try:
            with self._zip.open(self.members[member]) as stream:
                content = stream.read(self.members[member].file_size + 1)
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
            raise InputError(f"{self.name}: '{member}' cannot be read ({error}). Save it again.") from None
        folder = posixpath.dirname(member)
        return Source(f"{self.name}:{member}", content, lambda name: self._member(posixpath.join(folder, name)))
