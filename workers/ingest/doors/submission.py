"""Gathers the files that a person names, in the order in which they go in."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from contracts.configuration import Configuration
from contracts.errors import FileRefused, UsageError
from contracts.kinds import kind_named
from workers.ingest.cells.layout import find_layout, kind_from_name
from workers.ingest.formats.detection import Opener, read_tables

CONFIGURATION_FILE = "cuadre.toml"
OUTPUT_MARK = ".cuadre-reports"
_NOT_DATA = (".toml", ".md", ".py", ".sh", ".lock", ".tmp", ".part", ".crdownload")
_LITTER = ("thumbs.db", "desktop.ini")
_SNIFFED_BYTES = 4 * 2**20


class FileState(NamedTuple):
    size: int
    changed_ns: int


def state_of(path: Path) -> FileState:
    status = path.stat()
    return FileState(status.st_size, status.st_mtime_ns)


def is_data(path: Path) -> bool:
    name = path.name.lower()
    return not name.startswith((".", "~$", "readme")) and not name.endswith(_NOT_DATA) and name not in _LITTER


def opener(file: Path) -> Opener:
    return lambda: file.open("rb")


def gather(paths: Iterable[Path]) -> list[Path]:
    """The files, and those in the folders, in name order. Our own books and reports are never input."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise UsageError(f"{path} does not exist")
        if path.name == CONFIGURATION_FILE:
            continue
        for file in _files_in(path) if path.is_dir() else [path]:
            try:
                if not file.is_file():
                    raise UsageError(f"{file} is not a regular file")
                file.open("rb").close()
            except OSError as error:
                raise UsageError(f"{file} cannot be read: {error.strerror}") from None
            found.setdefault(file.resolve(), file)
    return sorted(found.values(), key=lambda file: (file.name, str(file)))


def _files_in(folder: Path) -> list[Path]:
    mark = folder / OUTPUT_MARK
    ours = set(mark.read_text().split()) if mark.exists() else set()
    files = []
    for path in filter(is_data, folder.iterdir()):
        if path.is_dir() and not path.is_symlink():
            files += [] if (path / "books.sqlite").exists() else _files_in(path)
        elif path.name not in ours and not path.name.startswith("books.sqlite"):
            files.append(path)
    return files


def configuration_beside(paths: Iterable[Path]) -> Path | None:
    beside = ((path if path.is_dir() else path.parent) / CONFIGURATION_FILE for path in paths)
    found = {file.read_bytes(): file for file in beside if file.is_file()}
    if len(found) > 1:
        raise UsageError(f"{' and '.join(map(str, found.values()))} differ; choose one with --config")
    return next(iter(found.values()), None)


def in_intake_order(files: list[Path], config: Configuration, kind: str | None) -> list[Path]:
    """Name order within each rank of kind, so that a trade finds its instrument whatever the files are called."""
    return sorted(files, key=lambda file: _rank(file, config, kind)) if len(files) > 1 else files


def _rank(file: Path, config: Configuration, asked: str | None) -> int:
    feed = config.feed_for(file.name)
    stated = feed.kind or asked
    if kind := kind_named(stated) if stated else kind_from_name(file.name):
        return kind.rank
    size = file.stat().st_size
    with file.open("rb") as stream:
        read_whole = stream.read(1) in (b"P", b"\xd0", b"<", b"{", b"[")
    if read_whole and size > _SNIFFED_BYTES:
        return 50
    try:
        tables = read_tables(opener(file), size, feed)
        return min((find_layout(table, file.name, feed, None, {}).kind.rank for table in tables), default=50)
    except FileRefused:
        return 50
