"""From a path to bytes: folders, archives and limits on size."""

import bz2
import glob
import gzip
import io
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

from amodlib.errors import InputError, suggestion
from amodlib.io import formats
from amodlib.io._table.kinds import kind_of
from amodlib.io.notes import collecting_notes, listed, note

_HEAD_BYTES = 1 << 18
_BLOCK_BYTES = 1 << 23
_PACKERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_DATA = r"\.(csv|tsv|txt|dat|parq(uet)?|pq|xlsx|graphml|tntp|gpkg|shp|geojson|t?gz|bz2|xz|zip|tar)$"
_LITTER = (
    r"(^|/)(\.[^/]|~\$|__macosx|_(success|temp|delta|meta|comm|start))|(^|/)(readme|licen)[^/]*$"
    r"|\.(shx|dbf|prj|cpg|qix|sb[nx]|md|pdf|html?|png|jpg)$"
)


class _Disk(io.FileIO):
    """A file that knows its size, and how far it has been read, for progress bars."""

    def __init__(self, file: Path) -> None:
        super().__init__(file)
        self.size, self._reported = file.stat().st_size, 0

    def advanced(self) -> int:
        """Return how many bytes further the reading has got since the last call."""
        before, self._reported = self._reported, max(self._reported, self.tell())
        return self._reported - before


@dataclass
class Member:
    """An unpacked file. `kind` is xlsx or that of `kind_of`; `disk` is the file that holds it."""

    name: str
    kind: str
    stream: IO[bytes]
    disk: _Disk
    limit: int

    def chunks(self) -> Iterator[bytes]:
        """Yield the bytes from the start, a short chunk first."""
        with _unpacking(self.name):
            self.stream.seek(0)
            size, total = _HEAD_BYTES, 0
            while chunk := self.stream.read(size):
                size, total = _BLOCK_BYTES, total + len(chunk)
                check_size(self.name, total, self.disk.tell(), self.limit)
                yield chunk

    def measure(self, most_rows: int) -> None:
        """Refuse a table that is past the limits, before any of it is parsed."""
        lines = sum(chunk.count(b"\n") or chunk.count(b"\r") for chunk in self.chunks())
        if self.kind == "text":
            check_rows(self.name, lines - 1, most_rows)


def existing(path: str | Path) -> Path:
    """Return `path` if there is something at it."""
    file = Path(path).expanduser()
    if not file.exists():
        beside = [other.name for other in file.parent.iterdir()] if file.parent.is_dir() else []
        raise InputError(f"{path} does not exist.{suggestion(file.name, beside)}")
    return file


def _data(container: object, sizes: dict[str, int]) -> list[str]:
    """Return the data files among those of a folder or an archive, and name any that may be."""
    names = sorted(name for name in sizes if not re.search(_LITTER, name.lower()))
    data = [name for name in names if re.search(_DATA, name.lower()) and sizes[name]]
    others = sorted({*names} - {*data})
    named = listed(others, whole=True)
    if not data:
        only = f", only {named}" if others else ""
        raise InputError(f"{container} holds no CSV, Parquet or xlsx file{only}.")
    if others:
        note(f"{container}: these are empty or of another kind, and were not read: {named}.")
    return data


def _in_folder(folder: Path) -> list[Path]:
    """Return a folder's data files and its partitions', or its subfolders' if it has none."""
    files = filter(Path.is_file, folder.rglob("*"))
    data = _data(folder, {f.relative_to(folder).as_posix(): f.stat().st_size for f in files})
    near = [name for name in data if all("=" in part for part in name.split("/")[:-1])] or data
    if deeper := sorted({name.split("/")[0] for name in {*data} - {*near}}):
        note(f"{folder}: these subfolders were not read: {listed(deeper, whole=True)}.")
    return [folder / name for name in near]


def data_files(paths: Iterable[str | Path]) -> list[Path]:
    """Return the files meant by some paths, of which any may be a folder or a pattern."""
    files: dict[Path, Path] = {}
    for path in paths:
        matches = [] if Path(path).exists() else sorted(glob.glob(str(Path(path).expanduser())))
        for match in map(existing, matches or [str(path)]):
            for file in _in_folder(match) if match.is_dir() else [match]:
                if file.resolve() in files:
                    note(f"{file} is given twice, and was read once.")
                files.setdefault(file.resolve(), file)
    if not files:
        raise InputError("No file of trips was given.")
    return list(files.values())


def source_files(path: str | Path) -> list[Path]:
    """Return every file that may be read for `path`, with those that belong beside it."""
    with collecting_notes():
        files = data_files([_archive(path) or path])
    stems = {(file.parent, file.stem) for file in files if file.suffix.lower() == ".shp"}
    stems |= {(files[0].parent, stem) for stem in ("node", "config")}
    beside = (file for folder, stem in stems for file in folder.glob(glob.escape(stem) + ".*"))
    return sorted({*files, *filter(Path.is_file, beside)})


def _archive(path: str | Path) -> Path | None:
    """Return the archive into which a path such as ``city.zip/link.csv`` leads."""
    return next(filter(Path.is_file, Path(path).expanduser().parents), None)


def contents(path: str | Path) -> list[str]:
    """Return the paths of what lies in a folder or an archive. A plain file stands for itself."""
    if (folder := Path(path).expanduser()).is_dir():
        return sorted(str(file) for file in folder.iterdir() if re.search(_DATA, file.name.lower()))
    with collecting_notes():
        return [member.name for member in members(path, formats.MAX_GRAPH_BYTES)]


def named(paths: list[str], stem: str) -> str | None:
    """Return the one of `paths` whose file has this pattern for its name, up to the first dot."""
    found = [path for path in paths if re.match(rf"({stem})\.", Path(path).name.lower())]
    return found[0] if len(found) == 1 else None


def beside(path: str | Path, stem: str) -> str | None:
    """Return the file of this name in the same folder or archive as `path`."""
    return named(contents(_archive(path) or Path(path).parent), stem)


def check_rows(name: str, rows: int, most: int) -> None:
    """Refuse a table that has too many rows to be read whole."""
    if rows > most:
        raise InputError(f"{name} is over the limit of {most:,} rows. Use a part of it.")


def check_size(name: str, unpacked: int, packed: int, limit: int) -> None:
    """Refuse a file that is too large, or that swells as no real data does."""
    if unpacked > limit:
        raise InputError(
            f"{name} is over the limit of {limit / 1e6:,.0f} MB, unpacked. Use a part of it."
        )
    if unpacked > max(10**8, formats.MAX_PACKING_RATIO * packed):
        raise InputError(
            f"{name} unpacks to over {formats.MAX_PACKING_RATIO} times its size, which is the "
            "limit. If it is real data, unpack it first."
        )


def members(path: str | Path, limit: int) -> Generator[Member, None, None]:
    """Yield the file itself, unpacked, or each data file in it if it is an archive."""
    if archive := _archive(path):
        wanted = Path(path).expanduser()
        for member in members(archive, limit):
            if Path(member.name) == wanted:
                yield member
                return
    file = existing(path)
    if not file.is_file():
        raise InputError(f"{path} is not an ordinary file. Give the name of a file.")
    with _Disk(file) as disk:
        check_size(str(path), disk.size, disk.size, limit)
        yield from _unpacked(str(path), disk, disk, limit, depth=0)


@contextmanager
def only_member(path: str | Path, limit: int) -> Iterator[Member]:
    """Open a file, or the single data file in an archive."""
    if not Path(path).is_dir() and len(names := contents(path)) > 1:
        raise InputError(
            f"{path} holds several files: {listed(names, whole=True)}. Give the one you mean, "
            "so spelt."
        )
    with closing(members(path, limit)) as found:
        yield next(found)


def _unpacked(
    name: str, stream: IO[bytes], disk: _Disk, limit: int, depth: int
) -> Iterator[Member]:
    if depth > 3:
        raise InputError(f"{name} is packed in too many layers. Unpack it first.")
    with _unpacking(name), ExitStack() as stack:
        start = stream.read(1 << 14)
        stream.seek(0)
        packer = next((opener for mark, opener in _PACKERS.items() if re.match(mark, start)), None)
        if not start:
            raise InputError(f"{name} is empty.")
        if packer:
            inner = stack.enter_context(packer(stream))
            yield from _unpacked(name, inner, disk, limit, depth + 1)
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            workbook = "xl/workbook.xml" in archive.namelist()
            size = sum(entry.file_size for entry in archive.infolist())
            check_size(name, size, disk.size, formats.MAX_TABLE_BYTES if workbook else limit)
            if workbook:
                yield Member(name, "xlsx", stream, disk, limit)
                return
            sizes = {e.filename: e.file_size for e in archive.infolist() if not e.is_dir()}
            for entry in _data(name, sizes):
                if archive.getinfo(entry).flag_bits & 1:
                    raise InputError(f"{name} needs a password. Unpack it first.")
                with archive.open(entry) as inner:
                    yield from _unpacked(f"{name}/{entry}", inner, disk, limit, depth + 1)
        elif (kind := kind_of(name, start)) == "tar":
            for entry, copy in _tarred(Member(name, kind, stream, disk, limit)):
                yield from _unpacked(f"{name}/{entry}", copy, disk, limit, depth + 1)
        else:
            yield Member(name, kind, stream, disk, limit)


def _tarred(archive: Member) -> Iterator[tuple[str, IO[bytes]]]:
    """Yield a copy of each data file: to go back in a packed archive is to unpack it anew."""
    sizes = {}
    with tarfile.open(fileobj=archive.stream, mode="r|") as entries:
        for entry in entries:
            unpacked = entry.offset_data + entry.size
            check_size(archive.name, unpacked, archive.disk.size, archive.limit)
            name = entry.name.removeprefix("./")
            if entry.isfile() and not re.search(_LITTER, name.lower()):
                sizes[name] = entry.size
                if entry.size and re.search(_DATA, name.lower()):
                    with tempfile.TemporaryFile() as copy:
                        shutil.copyfileobj(cast("IO[bytes]", entries.extractfile(entry)), copy)
                        copy.seek(0)
                        yield name, copy
        # tarfile takes an archive that is cut off between two files for a whole one.
        if archive.stream.seek(0, io.SEEK_END) < entries.offset + tarfile.BLOCKSIZE:
            raise EOFError("its end is missing")
    _data(archive.name, sizes)


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except (
        EOFError,
        OSError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        tarfile.TarError,
    ) as error:
        raise InputError(f"{name} is damaged or cut off ({error}). Fetch it again.") from None
    except NotImplementedError as error:
        raise InputError(f"{name} cannot be unpacked here ({error}). Unpack it first.") from None


@contextmanager
def naming(file: str | Path) -> Iterator[None]:
    """Put a file's name before the message of any error about its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def check_archive(file: Path, limit: int) -> None:
    """Check the size of a file that another library will open, and unpack if it is a zip."""
    size = unpacked = file.stat().st_size
    if zipfile.is_zipfile(file):
        with _unpacking(str(file)), zipfile.ZipFile(file) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
    check_size(str(file), unpacked, size, limit)
