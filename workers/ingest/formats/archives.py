"""Packed files, gzip and zip, unpacked within the limits."""

import gzip
import io
import zipfile
import zlib
from typing import IO, Any

from contracts import limits
from contracts.errors import FileRefused

GZIP_MARK, ZIP_MARK = b"\x1f\x8b", b"PK\x03\x04"
_DAMAGE = (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error, ValueError, OverflowError, NotImplementedError)
_ENCRYPTED = 0x1
_LITTER = ("thumbs.db", "desktop.ini")


def unpacking_limit(packed_size: int) -> int:
    """In bytes."""
    return min(limits.UNPACKED_BYTES, max(limits.UNPACKED_FREELY_BYTES, packed_size * limits.UNPACK_RATIO))


def swollen(most: int) -> FileRefused:
    return FileRefused(f"it unpacks to more than {most // limits.MIB:,} MiB, the limit for its size")


class Gunzipped(io.RawIOBase):
    """The ratio is checked against what has been read so far, so a file that swells is stopped early."""

    def __init__(self, packed: IO[bytes]) -> None:
        self._packed, self._gzip = packed, gzip.GzipFile(fileobj=packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._gzip.readinto(buffer)
        except _DAMAGE as error:
            raise FileRefused(f"its gzip data is damaged or cut short: {error}") from None
        most = unpacking_limit(self._packed.tell())
        if self._gzip.tell() > most:
            raise swollen(most)
        return count


class Unzipped(io.RawIOBase):
    """One file of a zip. It gives no more bytes than the zip's directory declares."""

    def __init__(self, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
        self._archive, self._member, self._place = archive, member, 0
        self._stream: IO[bytes] | None = None

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._place

    def readinto(self, buffer: Any) -> int:
        try:
            self._stream = self._stream or self._archive.open(self._member)
            piece = self._stream.read(len(buffer))
        except _DAMAGE as error:
            raise FileRefused(f"its zip data is damaged or cut short: {error}") from None
        buffer[: len(piece)] = piece
        self._place += len(piece)
        return len(piece)


def open_zip(content: bytes) -> zipfile.ZipFile:
    """A workbook or a zip of files, once its directory shows that it stays within the limits."""
    if content.count(b"PK\x01\x02") > limits.TABLES * 10:
        raise FileRefused(f"it has more than the limit of {limits.TABLES:,} files")
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except _DAMAGE as error:
        raise FileRefused(f"it is not a workbook or a zip that can be read: {error}") from None
    if unpacked_size(archive) > unpacking_limit(len(content)):
        raise swollen(unpacking_limit(len(content)))
    for member in archive.infolist():
        if member.flag_bits & _ENCRYPTED:
            raise FileRefused("it is protected by a password; send it without one")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others cannot unpack in steps
            raise FileRefused("it is packed by a method other than deflate; make an ordinary zip")
    return archive


def unpacked_size(archive: zipfile.ZipFile) -> int:
    return sum(member.file_size for member in archive.infolist())


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Not `archive.read`, which unpacks all that a member holds before it looks at its declared size."""
    member = archive.getinfo(name)
    return io.BufferedReader(Unzipped(archive, member)).read(member.file_size + 1)


def files_in(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """In name order, without folders and what operating systems leave in them."""
    found = []
    for member in archive.infolist():
        parts = member.filename.lower().split("/")
        is_litter = parts[-1] in _LITTER or any(
            part.startswith((".", "~$", "__macosx")) and part != "." for part in parts
        )
        if parts[-1] and not is_litter:
            found.append(member)
    if len(found) > limits.TABLES:
        raise FileRefused(f"it has more than the limit of {limits.TABLES:,} files")
    return sorted(found, key=lambda member: (member.filename.rpartition("/")[2], member.filename))
