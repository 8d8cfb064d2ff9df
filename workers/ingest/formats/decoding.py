"""Turns a text file in any usual encoding into blocks of UTF-8 whose lines end in a line feed."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

from contracts import limits
from contracts.errors import FileRefused

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = {"cp1252": "Windows-1252", "cp850": "DOS 850", "mac_roman": "Mac Roman"}
_SPANISH = re.compile("[a-zA-Z][áéíóúñü]|[A-Z][ÁÉÍÓÚÑ]|\\b[ÁÉÍÓÚÑ][a-zA-Z]|[Nn][°º]")
_NOT_LATIN = re.compile(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){3}")
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]")


class Decoder:
    """`name` says how the file has been read so far. Bytes that fit no reading become U+FFFD, which no cell accepts."""

    def __init__(self, given: str | None = None) -> None:
        self._given = given
        self._code_page: str | None = None
        self.name = given or "UTF-8"
        self.in_doubt = False  # whether the code page that it guessed looks wrong

    def blocks(self, stream: IO[bytes], size: int) -> Iterator[bytes]:
        """Blocks of about that size, cut between lines and, if it can be told, outside quotes."""
        start = stream.read(4096)
        encoding = self._declared(start)
        decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        pending = decoder.decode(start).encode(errors="replace") if decoder else start
        while raw := stream.read(size):
            pending += decoder.decode(raw).encode(errors="replace") if decoder else raw
            if len(raw) < size:
                continue
            cut = _last_line_end(pending)
            if len(pending) - cut > limits.LINE_BYTES:
                raise FileRefused(f"a line is longer than the limit of {limits.LINE_BYTES // limits.MIB} MiB")
            if cut:
                block, pending = pending[:cut], pending[cut:]
                yield self._clean(block)
        if pending:
            yield self._clean(pending if pending.endswith((b"\n", b"\r")) else pending + b"\n")

    def _declared(self, start: bytes) -> str | None:
        found = next((name for mark, name in _MARKS if start.startswith(mark)), self._given)
        if found is None and len(start) >= 8:
            even, odd = start[0:400:2], start[1:400:2]
            if odd.count(0) > len(odd) * 0.8:
                found = "utf-16-le"
            elif even.count(0) > len(even) * 0.8:
                found = "utf-16-be"
        if found:
            self.name = found.upper().removesuffix("-SIG")
        return found

    def _clean(self, block: bytes) -> bytes:
        if not block.isascii():
            block = self._as_utf8(block).replace(codecs.BOM_UTF8, b"")
        return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block

    def _as_utf8(self, block: bytes) -> bytes:
        try:
            block.decode()
        except UnicodeDecodeError:
            if self._code_page is None and _UTF8_LETTER.search(block):
                return block.decode(errors="replace").encode()  # UTF-8 with a stray byte
            sample = block[: limits.MIB]
            self._code_page = self._code_page or max(
                _CODE_PAGES, key=lambda page: len(_SPANISH.findall(sample.decode(page, "replace")))
            )
            self.in_doubt = self.in_doubt or bool(_NOT_LATIN.search(sample))
            self.name = _CODE_PAGES[self._code_page]
            return block.decode(self._code_page, "replace").encode()
        return block


def _last_line_end(data: bytes) -> int:
    last = cut = (data.rfind(b"\n") + 1) or (data.rfind(b"\r", 0, len(data) - 1) + 1)
    quotes = data.count(b'"', 0, cut) if b'"' in data else 0
    for _ in range(50):
        if quotes % 2 == 0 and cut:
            return cut
        earlier = data.rfind(b"\n", 0, max(cut - 1, 0)) + 1
        quotes, cut = quotes - data.count(b'"', earlier, cut), earlier
    return last
