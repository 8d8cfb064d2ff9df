"""Puts the routes and the console together, and turns our errors into answers."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api import language
from api.console import action_pages, audit_pages, pages, session, webhook_pages
from api.console.rendering import asked_language, error_page
from api.http import drill_routes, file_routes, operation_routes, report_routes, webhook_routes
from api.http.guards import Limits
from api.shared.disclosure import Disclosure
from api.shared.housekeeping import housekeeping
from contracts.errors import Unavailable, UsageError
from workers.ingest.doors.receiving import Denied
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.clock import books_now
from workers.runtime.engine.driver import OUTAGES
from workers.store.database import Database

ROUTERS = (
    file_routes,
    report_routes,
    operation_routes,
    drill_routes,
    webhook_routes,
    session,
    pages,
    action_pages,
    audit_pages,
    webhook_pages,
)
_STATUS: dict[type[Exception], int] = {UsageError: 400, ClientDisconnect: 400, Denied: 403, Unavailable: 503}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; "
    "frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def make_app(database: Database, broker: Broker, keeps_house: bool = True) -> FastAPI:
    """While it is served it also sends webhooks and writes checkpoints, if it `keeps_house`."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with housekeeping(database) if keeps_house else nullcontext():
            yield

    app = FastAPI(
        title="cuadre", version=version("cuadre"), lifespan=lifespan, openapi_url=None, docs_url=None, redoc_url=None
    )
    app.state.database, app.state.broker, app.state.limits = database, broker, Limits()
    for module in ROUTERS:
        app.include_router(module.router)
    handled: list[type[Exception]] = [HTTPException, *_STATUS, *OUTAGES]
    for error in handled:
        app.add_exception_handler(error, _answer)
    app.add_middleware(_with_language_and_headers)
    return app


def _with_language_and_headers(app: ASGIApp) -> ASGIApp:
    """Plain ASGI, which spares each request a task and a stream of its own."""

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS | {"Content-Language": language.current()})
            await send(message)

        with language.speaking(asked_language(Request(scope))) if scope["type"] == "http" else nullcontext():
            await app(scope, receive, send_with_headers)

    return serve


def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        status, detail, headers = error.status_code, error.detail, error.headers
    elif type(error) in _STATUS:
        status, detail, headers = _STATUS[type(error)], str(error), None
    else:
        status, detail, headers = 503, "the database or Redis does not answer; try again", None
    caller = getattr(request.state, "caller", None)
    if caller and caller.role == "participant" and isinstance(error, UsageError | Denied):
        detail = Disclosure(books_now(request.app.state.database), caller).text(detail)
    detail = language.say(detail)
    if request.url.path.startswith("/console") and status >= 400:
        return error_page(request, status, detail)
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status, headers)
