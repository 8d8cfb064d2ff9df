"""Cuts a stream into FIX messages, checking each one's length and checksum. A damaged one costs only itself."""

import re
from collections.abc import Iterator
from typing import IO, NamedTuple

from contracts import limits

SOH = b"\x01"
_BEGIN = b"8=FIX"
_HEADER = re.compile(rb"8=([^\x01\n]{1,10})\x019=([0-9]{1,9})\x01")
_TRAILER = re.compile(rb"(?<=\x01)10=([0-9]{3})(?:\x01|(?=[\r\n])|\Z)")
# Each of these gives the length of the next field, whose value may hold any byte.
_LENGTH_TAGS = frozenset(b"90 93 95 212 348 350 352 354 356 358 360 362 364 445 618 621".split())

Fields = list[tuple[int, str]]


class Message(NamedTuple):
    line: int
    fields: Fields  # those of the body, in order
    error: str | None = None


def messages(stream: IO[bytes]) -> Iterator[Message]:
    """Messages that share a line of the file are numbered on from it. A log may write `|` for the separator."""
    data = stream.read(4 * limits.LINE_BYTES)
    separator = SOH if SOH in data else b"|"
    data = data.replace(separator, SOH)
    position, line, last_number = 0, 1, 0
    ended = in_damage = False  # in the rest of a message that has already been rejected
    while True:
        if not ended and len(data) - position < 2 * limits.LINE_BYTES:
            more = stream.read(4 * limits.LINE_BYTES)
            data, position, ended = data[position:] + more.replace(separator, SOH), 0, not more
            continue
        horizon = position + limits.LINE_BYTES
        start = data.find(_BEGIN, position, horizon)
        searched_to = len(data) if len(data) <= horizon else horizon - len(_BEGIN)
        gap = data[position : searched_to if start < 0 else start]
        if SOH in gap and not in_damage:  # a log's own prefix has no separator, so this is what is left of a message
            last_number = max(line + gap.count(b"\n", 0, gap.index(SOH)), last_number + 1)
            in_damage = True
            yield Message(last_number, [], "it does not begin with 8=FIX")
        line += gap.count(b"\n")
        position += len(gap)
        if start >= 0:
            position, fields, error = _read(data, start)
            last_number = max(line, last_number + 1)
            yield Message(last_number, fields, error)
            line += data.count(b"\n", start, position)
            in_damage = position == start + len(_BEGIN)
        elif ended and position >= len(data):
            return


def _read(data: bytes, start: int) -> tuple[int, Fields, str | None]:
    """Where to go on from, and the message's fields or what is wrong with it."""
    header = _HEADER.match(data, start)
    if header is None:
        return start + len(_BEGIN), [], "BodyLength (9) does not follow BeginString (8)"
    end = header.end() + int(header[2])
    trailer = _TRAILER.match(data, end) if end - start < limits.LINE_BYTES else None
    if trailer is None:
        reason = f"CheckSum (10) is not where a BodyLength (9) of {int(header[2])} puts it: it is cut short or altered"
        return start + len(_BEGIN), [], reason
    if (checksum := sum(data[start:end]) % 256) != int(trailer[1]):
        swallowed = _BEGIN in data[header.end() : end]  # a wrong length may have reached a later message's trailer
        reason = f"its CheckSum (10) is {trailer[1].decode()}, but its bytes give {checksum:03d}"
        return start + len(_BEGIN) if swallowed else trailer.end(), [], reason
    if header[1] != b"FIX.4.4":
        return trailer.end(), [], f"it is {header[1].decode('latin-1')!r}, and only FIX.4.4 is read"
    fields = _fields(data[header.end() : end])
    return trailer.end(), fields or [], None if fields else "its body is not a series of TAG=VALUE fields"


def _fields(body: bytes) -> Fields | None:
    fields, pieces, length = [], iter(body.split(SOH)[:-1]), 0
    for piece in pieces:
        tag, equals, value = piece.partition(b"=")
        if not equals or not tag.isdigit() or len(tag) > 9:
            return None
        while len(value) < length and (more := next(pieces, None)) is not None:
            value += SOH + more
        length = int(value) if tag in _LENGTH_TAGS and value.isdigit() and len(value) < 9 else 0
        try:
            fields.append((int(tag), value.decode()))
        except UnicodeDecodeError:
            fields.append((int(tag), value.decode("latin-1")))
    return fields
