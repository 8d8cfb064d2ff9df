"""Signing in, the language, and the guards of every page and form."""

import hmac
from collections.abc import Callable
from importlib.resources import files
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData

from api.console.rendering import KEY_COOKIE, LANGUAGE_COOKIE, form_token, render
from api.http.forms import form_in
from api.http.guards import body_of, identify
from api.language import LANGUAGES
from contracts.access import STAFF, Caller

router = APIRouter(include_in_schema=False)
_PEOPLE = (*STAFF, "issuer", "participant")


def signed_in(*roles: str) -> Callable[[Request], Caller]:
    def check(request: Request) -> Caller:
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ") if request.method == "GET" else ""
        caller = identify(request, request.cookies.get(KEY_COOKIE) or bearer)
        if caller is None:
            raise HTTPException(303, "sign in", {"Location": "/console/login"})
        if caller.role not in roles:
            raise HTTPException(403, f"this is not open to the role {caller.role}")
        return caller

    return check


Person = Annotated[Caller, Depends(signed_in(*_PEOPLE))]
Staff = Annotated[Caller, Depends(signed_in(*STAFF))]
Operator = Annotated[Caller, Depends(signed_in("operator"))]


def _same_site(request: Request) -> None:
    origin = request.headers.get("origin")
    crossed = request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
    if crossed or (origin and origin.partition("://")[2] != request.headers.get("host")):
        raise HTTPException(403, "the form was sent from another site")


async def _posted(request: Request, caller: Person) -> FormData:
    _same_site(request)
    form = await form_in(request, await body_of(request, request.app.state.limits.upload_bytes(caller)))
    if not hmac.compare_digest(str(form.get("token", "")).encode(errors="replace"), form_token(request).encode()):
        raise HTTPException(403, "the form has expired or was not ours; open it again")
    return form


Posted = Annotated[FormData, Depends(_posted)]


def go(path: str) -> RedirectResponse:
    return RedirectResponse(path, 303)


@router.get("/")
def root() -> Response:
    return go("/console")


@router.get("/console/style.css")
def style() -> Response:
    return Response(files(__package__).joinpath("style.css").read_bytes(), media_type="text/css")


@router.get("/console/login")
def login_form(request: Request) -> Response:
    return render(request, "login.html", None, refused=False)


@router.post("/console/login")
async def login(request: Request) -> Response:
    _same_site(request)
    key = str((await form_in(request, await body_of(request, 4096))).get("key", "")).strip()
    caller = await run_in_threadpool(identify, request, key)
    if caller is None or caller.role not in _PEOPLE:
        return render(request, "login.html", None, 401, refused=True)
    response = go("/console")
    response.set_cookie(
        KEY_COOKIE, key, path="/console", httponly=True, samesite="strict", secure=request.url.scheme == "https"
    )
    return response


@router.post("/console/logout")
def logout(form: Posted) -> Response:
    response = go("/console/login")
    response.delete_cookie(KEY_COOKIE, path="/console")
    return response


@router.get("/console/language/{language}")
def choose_language(request: Request, language: str) -> Response:
    try:
        back = urlsplit(request.headers.get("referer", ""))
    except ValueError:
        back = urlsplit("")
    response = go(f"{back.path}?{back.query}".rstrip("?") if back.path.startswith("/console") else "/console")
    if language in LANGUAGES:
        response.set_cookie(LANGUAGE_COOKIE, language, max_age=365 * 86400, path="/console", samesite="strict")
    return response
