"""Sends each participant's notices to the addresses that an operator has registered, signed as Standard Webhooks.

A notice is stored with the step that wrote it, and never replaced. Each address has a place in the journal, which
moves on only after a 2xx answer: notices arrive in order and at least once.
"""

import base64
import hashlib
import http.client
import ipaddress
import json
import secrets
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import Any, NamedTuple
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import polars as pl
from sqlmodel import col, select
from standardwebhooks import Webhook as Signer

from api import language
from api.shared.disclosure import Disclosure
from api.shared.output import json_rows
from contracts.access import Caller
from contracts.errors import UsageError
from contracts.outbox import notice_id
from contracts.reports.general import NOTICES
from workers.runtime.engine.clock import books_now, read_clock
from workers.runtime.toolkit.context import Context
from workers.store.actions import note_action
from workers.store.database import Database
from workers.store.draft import Part
from workers.store.journal import utc_now
from workers.store.snapshot import Snapshot, head, stack
from workers.store.tables import Webhook

_TIMEOUT_SECONDS, _SIDE_BY_SIDE, _MOST_A_TURN = 10, 8, 200
_LEASE = timedelta(seconds=6 * _TIMEOUT_SECONDS)  # other senders keep off an address for so long after each notice
_FIRST_WAIT, _LONGEST_WAIT = timedelta(seconds=2), timedelta(minutes=10)


class _Notice(NamedTuple):
    seq: int  # the journal entry that wrote it
    number: int  # from 1, among that entry's notices to this participant
    id: str  # the same at every attempt, so that the receiver can drop a repeat
    body: str


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _check_address(url: str) -> None:
    try:
        parts = urlsplit(url)
        host, _port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise UsageError(f"{url!r} is not an address such as https://example.com/notices") from None
    is_plain = url.isascii() and url.isprintable() and " " not in url
    if not (is_plain and host and parts.scheme in ("http", "https")):
        raise UsageError(f"{url!r} is not an address such as https://example.com/notices")
    if parts.username is not None:
        raise UsageError("an address takes no user or password; the signature shows who is calling")
    if parts.scheme == "http" and not _is_loopback(host):
        raise UsageError("notices are confidential, so an address on another machine must begin with https")


def register(database: Database, actor: str, participant: str, url: str) -> Webhook:
    """It gets the notices that are written from now on."""
    _check_address(url)
    if not participant.strip() or not participant.isprintable():
        raise UsageError("name the participant whose notices go there")
    secret = f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
    webhook = Webhook(participant=participant.strip(), url=url, secret=secret, through=head(database))
    with database.write() as session:
        session.add(webhook)
        session.flush()
        note_action(session, actor, "add webhook", f"{webhook.id}, {webhook.participant}, {urlsplit(url).hostname}")
    return webhook


def remove(database: Database, actor: str, webhook_id: int) -> None:
    with database.write() as session:
        webhook = session.get(Webhook, webhook_id)
        if webhook is None or webhook.removed:
            raise UsageError(f"there is no webhook {webhook_id}")
        webhook.removed = True
        note_action(session, actor, "remove webhook", f"{webhook.id}, {webhook.participant}")


def _standing(database: Database) -> list[Webhook]:
    with database.read() as session:
        return list(session.exec(select(Webhook).where(~col(Webhook.removed)).order_by(col(Webhook.id))))


def described(webhook: Webhook) -> dict[str, Any]:
    """All but its secret."""
    next_try = f"{webhook.next_try:%Y-%m-%dT%H:%M:%S}Z" if webhook.next_try and webhook.failures else None
    facts = {"id": webhook.id, "participant": webhook.participant, "url": webhook.url}
    return facts | {"failed_attempts": webhook.failures, "next_try": next_try, "error": webhook.error}


def listed(database: Database) -> list[dict[str, Any]]:
    return [described(webhook) for webhook in _standing(database)]


def send_due(database: Database, now: datetime | None = None) -> int:
    """One turn for each address that is not waiting after a failure. Returns how many notices were delivered."""
    webhooks = _standing(database)
    if not webhooks:
        return 0
    written = books_now(database).snapshot.parts("report", NOTICES.name).values()
    newest, now = max((part.seq for part in written), default=0), now or utc_now()
    due = [each.id or 0 for each in webhooks if each.through < newest and (each.next_try or now) <= now]
    with ThreadPoolExecutor(_SIDE_BY_SIDE) as pool:
        return sum(pool.map(lambda webhook_id: _take_turn(database, webhook_id, now), due))


def _take_turn(database: Database, webhook_id: int, now: datetime) -> int:
    with database.write() as session:
        webhook = session.get_one(Webhook, webhook_id)
        if webhook.next_try and webhook.next_try > now:
            return 0
        webhook.next_try = utc_now() + _LEASE
    books, delivered = books_now(database), 0
    for notice in _undelivered(books, webhook):
        if delivered == _MOST_A_TURN:
            _keep(database, webhook_id, next_try=None)
            return delivered
        if error := _post(webhook, notice.id, notice.body):
            wait = min(_FIRST_WAIT * 2 ** min(webhook.failures, 20), _LONGEST_WAIT)
            _keep(database, webhook_id, failures=webhook.failures + 1, error=error, next_try=utc_now() + wait)
            return delivered
        delivered += 1
        place = {"through": notice.seq - 1, "delivered": notice.number}
        webhook = _keep(database, webhook_id, **place, failures=0, error=None, next_try=utc_now() + _LEASE)
        if webhook.removed:
            return delivered
    _keep(database, webhook_id, through=books.snapshot.seq, delivered=0, next_try=None)
    return delivered


def _keep(database: Database, webhook_id: int, **changes: Any) -> Webhook:
    with database.write() as session:
        return session.get_one(Webhook, webhook_id).sqlmodel_update(changes)


def _undelivered(books: Context, webhook: Webhook) -> Iterator[_Notice]:
    """Each with the language, time zone and members of its own journal entry, so that it always reads the same."""
    database, caller = books.snapshot.database, Caller("webhook", "participant", webhook.participant)
    newer = [part for part in books.snapshot.parts("report", NOTICES.name).values() if part.seq > webhook.through]
    for seq, parts in groupby(sorted(newer, key=lambda part: part.seq), lambda part: part.seq):
        stored = _own(books, parts, webhook).sort(NOTICES.key)
        if stored.is_empty():
            continue
        then = Context(Snapshot(database, seq), books.now)
        shown = Disclosure(then, caller).rows(NOTICES, stored).with_columns(id=_ids(then, webhook, stored))
        shown = shown.sort(NOTICES.key, maintain_order=True)
        with language.speaking(then.config.language):
            rows = json_rows(NOTICES, shown.drop("id"))
        already = webhook.delivered if seq == webhook.through + 1 else 0
        for number, (id, row) in enumerate(zip(shown["id"], rows, strict=True), 1):
            if number > already:
                id = id if seq > database.inherited_through else _inherited_id(then, webhook, number, row)
                yield _Notice(seq, number, id, _body(then, row))


def _own(books: Context, parts: Iterable[Part], webhook: Webhook) -> pl.DataFrame:
    return stack(books.snapshot.frames(parts, NOTICES.schema), NOTICES.schema).filter(participant=webhook.participant)


def _ids(then: Context, webhook: Webhook, notices: pl.DataFrame) -> pl.Series:
    """From their content, which a restore keeps. A notice that repeats another to the letter is counted on from it."""
    days = notices["at"].dt.date().sort()
    parts = then.snapshot.parts("report", NOTICES.name).values()
    earlier = (part for part in parts if part.seq < then.snapshot.seq and part.due_within(days[0], days[-1]))
    seen, ids = Counter(_own(then, earlier, webhook).rows()), []
    for notice in notices.rows():
        seen[notice] += 1
        ids.append(notice_id(*notice) + (f"_{seen[notice]}" if seen[notice] > 1 else ""))
    return pl.Series(ids)


def _inherited_id(then: Context, webhook: Webhook, number: int, row: dict[str, Any]) -> str:
    """As format version 2 may already have sent it."""
    books_id = read_clock(then.snapshot.database).books_id
    identity = json.dumps([books_id, webhook.participant, then.snapshot.seq, number, row["at"]])
    return f"msg_{hashlib.sha256(identity.encode()).hexdigest()[:32]}"


def _body(then: Context, row: dict[str, Any]) -> str:
    at = datetime.fromisoformat(row["at"]).replace(tzinfo=ZoneInfo(then.config.timezone))
    return json.dumps({"type": f"notice.{row['subject']}", "timestamp": at.isoformat(), "data": row})


def _post(webhook: Webhook, message_id: str, body: str) -> str | None:
    """Why it was not delivered, if it was not. No redirect is followed: that address is not the registered one."""
    sent, address = datetime.now(UTC), urlsplit(webhook.url)
    headers = {
        "Content-Type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(sent.timestamp())),
        "webhook-signature": Signer(webhook.secret).sign(message_id, sent, body),
    }
    connect = http.client.HTTPSConnection if address.scheme == "https" else http.client.HTTPConnection
    target = address._replace(scheme="", netloc="", fragment="", path=address.path or "/").geturl()
    try:
        with closing(connect(address.netloc, timeout=_TIMEOUT_SECONDS)) as connection:
            connection.request("POST", target, body.encode(), headers)
            status = connection.getresponse().status
    except (OSError, http.client.HTTPException) as error:
        return f"it does not answer: {str(error)[:200]!r}"
    return None if 200 <= status < 300 else f"it answered with status {status}"
