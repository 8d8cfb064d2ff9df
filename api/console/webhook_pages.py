"""The addresses that get participants' notices."""

from fastapi import APIRouter, Request, Response

from api.console.rendering import render
from api.console.session import Operator, Posted, Staff, go
from api.http.file_routes import Id
from api.http.guards import Books
from api.shared import webhooks

router = APIRouter(prefix="/console", include_in_schema=False)


@router.get("/webhooks")
def registered(request: Request, caller: Staff, database: Books) -> Response:
    return render(request, "webhooks.html", caller, webhooks=webhooks.listed(database), secret=None)


@router.post("/webhooks")
def register(request: Request, caller: Operator, database: Books, form: Posted) -> Response:
    new = webhooks.register(database, caller.name, str(form.get("participant", "")), str(form.get("url", "")).strip())
    return render(request, "webhooks.html", caller, webhooks=webhooks.listed(database), secret=new.secret)


@router.post("/webhooks/{webhook_id}/remove")
def remove(webhook_id: Id, caller: Operator, database: Books, form: Posted) -> Response:
    webhooks.remove(database, caller.name, webhook_id)
    return go("/console/webhooks")
