"""Takes signed files off the feeds' queue.

It is a list of its own, beside the ingest worker's tasks, and is read without Celery. So a feed needs no access to
the tasks, and nothing that it sends, however malformed, can stop a worker.
"""

import base64
import hashlib
import io
import json
import logging
import threading

from pydantic import ValidationError

from contracts.errors import UsageError
from contracts.feeds import FEED_QUEUE, MOST_MESSAGE_BYTES, FeedMessage, FeedReceipt, receipt_queue
from contracts.messages import FileOptions
from workers.ingest.doors.receiving import Denied, receive
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.keys import as_caller
from workers.store.actions import keep_dead_letter
from workers.store.database import Database
from workers.store.tables import Key

_KEPT_RECEIPTS = 10_000
log = logging.getLogger("cuadre")


def listen(database: Database, broker: Broker, stop: threading.Event) -> None:
    """A message that is lost on the way gets no receipt, so its feed sends it again."""
    while not stop.is_set():
        try:
            if popped := broker.client.brpop([broker.prefix + FEED_QUEUE], timeout=1):
                raw = popped[1]
                answer = take_message(database, raw.encode() if isinstance(raw, str) else raw)
                if answer:
                    _send(broker, *answer)
        except Exception as error:
            log.warning("the feeds' queue will be read again: %s", error)
            stop.wait(1)


def take_message(database: Database, raw: bytes) -> tuple[str, FeedReceipt] | None:
    """The feed to answer and its receipt; nothing if the message cannot be shown to come from a feed."""
    try:
        message = _opened(raw)
        with database.read() as session:
            key = session.get(Key, message.feed)
        if key is None or key.revoked or not key.signing_secret or not message.is_signed_with(key.signing_secret):
            raise ValueError(f"it is not signed with a valid key of the feed {message.feed}")
    except ValidationError as error:
        first = error.errors()[0]
        keep_dead_letter(database, f"{'.'.join(map(str, first['loc'])) or 'the message'}: {first['msg']}", raw)
        return None
    except (ValueError, RecursionError) as error:
        keep_dead_letter(database, str(error), raw)
        return None
    try:
        content = io.BytesIO(base64.b64decode(message.content, validate=True))
        options = FileOptions(kind=message.kind or None)
        file = receive(database, as_caller(key), message.name, content, options, f"feed:{message.feed}:{message.id}")
        if file.digest != hashlib.sha256(content.getbuffer()).hexdigest():
            raise ValueError(f"the id {message.id} was already used for another file")
    except (Denied, UsageError, ValueError) as error:
        keep_dead_letter(database, f"{message.feed}: {error}", raw)
        return message.feed, FeedReceipt(id=message.id, status="refused", reason=str(error))
    return message.feed, FeedReceipt(id=message.id, status="received", file_id=file.id)


def _opened(raw: bytes) -> FeedMessage:
    """The message itself, or kombu's envelope around it."""
    if len(raw) > MOST_MESSAGE_BYTES:
        raise ValueError(f"it is larger than {MOST_MESSAGE_BYTES // 2**20} MiB")
    outer = json.loads(raw)
    if isinstance(outer, dict) and isinstance(outer.get("body"), str):
        return FeedMessage.model_validate_json(base64.b64decode(outer["body"]))
    return FeedMessage.model_validate_json(raw)


def _send(broker: Broker, feed: str, receipt: FeedReceipt) -> None:
    with broker.app.producer_or_acquire() as producer:
        producer.publish(receipt.model_dump(), routing_key=receipt_queue(feed), exchange="", serializer="json")
    broker.client.ltrim(broker.prefix + receipt_queue(feed), 0, _KEPT_RECEIPTS)
