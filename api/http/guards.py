"""What every request passes first: its key, its role, and the limits on rate and size."""

import os
import tempfile
import threading
import time
from collections.abc import Callable
from typing import IO, Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import APIKeyHeader, HTTPAuthorizationCredentials, HTTPBearer

from api import language
from contracts.access import ROLES, STAFF, Caller
from contracts.errors import UsageError
from contracts.limits import MIB
from workers.runtime.engine.keys import caller_with
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.store.database import Database
from workers.store.snapshot import Snapshot

_PARTICIPANT_MIB = 16
_MOST_BUCKETS = 10_000


def _setting(name: str, default: int) -> int:
    text = os.environ.get(name) or str(default)
    if not text.isdecimal() or not int(text):
        raise UsageError(f"{name} must be a whole number above zero")
    return int(text)


class Limits:
    """A token bucket for each key, and one for each address that shows no valid key. It counts per process."""

    def __init__(self) -> None:
        self.upload_mib = _setting("CUADRE_UPLOAD_MIB", 512)
        self.per_second = _setting("CUADRE_REQUESTS_PER_SECOND", 20)
        self._buckets: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def spend(self, who: str) -> None:
        now, burst = time.monotonic(), self.per_second * 10.0
        with self._lock:
            tokens, then = self._buckets.pop(who, (burst, now))
            tokens = min(burst, tokens + (now - then) * self.per_second)
            self._buckets[who] = (tokens - 1 if tokens >= 1 else tokens, now)
            if len(self._buckets) > _MOST_BUCKETS:
                del self._buckets[next(iter(self._buckets))]
        if tokens < 1:
            raise HTTPException(429, "too many requests; slow down", {"Retry-After": "1"})

    def upload_bytes(self, caller: Caller) -> int:
        return min(self.upload_mib, _PARTICIPANT_MIB if caller.role == "participant" else self.upload_mib) * MIB


def database_of(request: Request) -> Database:
    database: Database = request.app.state.database
    return database


async def _books(request: Request) -> Database:
    """FastAPI would hand a plain function to a thread."""
    return database_of(request)


def identify(request: Request, key: str | None) -> Caller | None:
    with database_of(request).read() as session:
        caller = caller_with(session, key) if key else None
    request.app.state.limits.spend(f"key {caller.name}" if caller else f"from {request.client and request.client.host}")
    request.state.caller = caller
    if language.choice().asked is None:
        language.choice().setting = configuration_at(Snapshot(database_of(request))).language
    return caller


def allow(*roles: str) -> Callable[..., Caller]:
    def check(
        request: Request,
        bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
        header: Annotated[str | None, Depends(APIKeyHeader(name="X-API-Key", auto_error=False))],
    ) -> Caller:
        caller = identify(request, bearer.credentials if bearer else header)
        if caller is None:
            raise HTTPException(401, "send a valid key as `Authorization: Bearer KEY`", {"WWW-Authenticate": "Bearer"})
        if caller.role not in roles:
            raise HTTPException(403, f"this is not open to the role {caller.role}")
        return caller

    return check


async def body_of(request: Request, most: int) -> IO[bytes]:
    """Read only after the key is checked, and never past the limit."""
    too_large = HTTPException(413, f"the body is larger than the limit of {most // MIB} MiB")
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > most:
        raise too_large
    spool = tempfile.SpooledTemporaryFile(MIB)  # noqa: SIM115 - the caller reads it
    async for piece in request.stream():
        if spool.tell() + len(piece) > most:
            raise too_large
        spool.write(piece)
    spool.seek(0)
    return spool


Books = Annotated[Database, Depends(_books)]
Anyone = Annotated[Caller, Depends(allow(*ROLES))]
Sender = Annotated[Caller, Depends(allow("operator", "issuer", "feed", "participant"))]
Reader = Annotated[Caller, Depends(allow(*STAFF, "issuer", "participant"))]
Member = Annotated[Caller, Depends(allow(*STAFF, "participant"))]
Staff = Annotated[Caller, Depends(allow(*STAFF))]
Operator = Annotated[Caller, Depends(allow("operator"))]
