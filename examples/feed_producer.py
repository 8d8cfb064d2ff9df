"""Sends a file to cuadre with kombu alone, again and again until its receipt comes.

CUADRE_FEED_KEY=... python feed_producer.py BROKER_URL KEY_PREFIX FEED_NAME FILE
"""

import base64
import hashlib
import hmac
import os
import sys
from pathlib import Path
from queue import Empty

from kombu import Connection


def signed_message(feed: str, key: str, file: Path) -> dict[str, object]:
    content = file.read_bytes()
    fields = {"feed": feed, "id": hashlib.sha256(content).hexdigest(), "name": file.name, "kind": ""}
    fields["content"] = base64.b64encode(content).decode()
    secret = hashlib.sha256(f"queue:{key}".encode()).hexdigest()
    signature = hmac.new(secret.encode(), "\n".join(["1", *fields.values()]).encode(), hashlib.sha256).hexdigest()
    return {"version": 1, **fields, "signature": signature}


def send(url: str, prefix: str, feed: str, key: str, file: Path, tries: int = 12) -> dict[str, object]:
    message = signed_message(feed, key, file)
    options = {"global_keyprefix": prefix, "ack_emulation": False}
    with Connection(url.replace("unix://", "redis+socket://"), transport_options=options) as connection:
        receipts = connection.SimpleQueue(f"receipts.{feed}", no_ack=True)
        for _ in range(tries):
            connection.Producer().publish(message, exchange="", routing_key="ingest.feeds", serializer="json")
            try:
                while (receipt := receipts.get(timeout=5).payload)["id"] != message["id"]:
                    pass  # the receipt of an earlier file
                return dict(receipt)
            except Empty:
                continue
    raise SystemExit("no receipt came; check the key, and cuadre's dead letters")


if __name__ == "__main__":
    url, prefix, feed, name = sys.argv[1:]
    print(send(url, prefix, feed, os.environ["CUADRE_FEED_KEY"], Path(name)))
