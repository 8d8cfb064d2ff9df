"""Reads a form from a body that is already within its limit."""

from collections.abc import AsyncGenerator
from typing import IO

from fastapi import HTTPException, Request
from starlette.datastructures import FormData
from starlette.formparsers import FormParser, MultiPartException, MultiPartParser


def is_multipart(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


async def form_in(request: Request, body: IO[bytes]) -> FormData:
    async def pieces() -> AsyncGenerator[bytes, None]:
        while piece := body.read(2**16):
            yield piece
        yield b""

    try:
        if is_multipart(request):
            return await MultiPartParser(request.headers, pieces(), max_files=1, max_fields=200).parse()
        return await FormParser(request.headers, pieces()).parse()
    except (MultiPartException, ValueError, LookupError) as error:
        raise HTTPException(400, f"the form cannot be read: {error}") from None
