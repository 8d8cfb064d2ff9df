"""The addresses that get participants' notices."""

from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, Field

from api.http.file_routes import Id
from api.http.guards import Books, Operator, Staff
from api.shared import webhooks

router = APIRouter(tags=["webhooks"])


class NewWebhook(BaseModel, extra="forbid"):
    participant: str = Field(max_length=100, description="Whose notices go there.")
    url: str = Field(max_length=2000, description="https, or http on loopback.")


@router.get("/webhooks")
def registered(caller: Staff, database: Books) -> list[dict[str, Any]]:
    """With the last failure of each that is behind."""
    return webhooks.listed(database)


@router.post("/webhooks", status_code=201)
def register(asked: NewWebhook, caller: Operator, database: Books) -> dict[str, Any]:
    """The answer holds the secret that signs its messages, which is not shown again."""
    webhook = webhooks.register(database, caller.name, asked.participant, asked.url)
    return webhooks.described(webhook) | {"secret": webhook.secret}


@router.delete("/webhooks/{webhook_id}", status_code=204)
def remove(webhook_id: Id, caller: Operator, database: Books) -> None:
    webhooks.remove(database, caller.name, webhook_id)
