"""The pages that check and rehearse. They change nothing in the books."""

from fastapi import APIRouter, Request, Response

from api.console.rendering import render
from api.console.session import Posted, Staff
from api.http.guards import Books
from api.http.operation_routes import verdict

router = APIRouter(prefix="/console", include_in_schema=False)


@router.get("/verify")
def verify_form(request: Request, caller: Staff) -> Response:
    return render(request, "verify.html", caller, verdict=None)


@router.post("/verify")
def verify(request: Request, caller: Staff, database: Books, form: Posted) -> Response:
    return render(request, "verify.html", caller, verdict=verdict(database, "replay" in form))
