"""The message that an exchange puts on the queue, and the receipt that it gets back."""

import hashlib
import hmac
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

FEED_QUEUE = "ingest.feeds"
MOST_MESSAGE_BYTES = 64 * 2**20
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"


class FeedMessage(BaseModel):
    """One file. Send it again, with the same id, until its receipt comes."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    version: Literal[1]
    feed: str = Field(pattern=NAME_PATTERN, description="The name of the feed's key.")
    id: str = Field(pattern=r"^[!-~]{1,100}$", description="The feed's own id for this file.")
    name: str = Field(pattern=r"^[^\x00-\x1f]{1,255}$", description="The file's name.")
    kind: str = Field("", pattern=r"^[a-z_]{0,64}$", description="Empty to tell the kind from the name or header.")
    content: str = Field(description="The file, in base64. It may be gzipped.")
    signature: str = Field(
        pattern=r"^[0-9a-f]{64}$",
        description="HMAC-SHA256, in hex, of version, feed, id, name, kind and content joined by line feeds. "
        "Its key is the hex SHA-256 of `queue:` followed by the feed's key.",
    )

    def is_signed_with(self, secret: str) -> bool:
        signed = "\n".join((str(self.version), self.feed, self.id, self.name, self.kind, self.content))
        expected = hmac.new(secret.encode(), signed.encode(), hashlib.sha256).hexdigest()
        return hmac.compare_digest(expected, self.signature)


class FeedReceipt(BaseModel):
    """`received` means that the file is in the database. What became of its rows is at /files/{file_id}."""

    version: Literal[1] = 1
    id: str
    status: Literal["received", "refused"]
    file_id: int | None = None
    reason: str | None = None


def signing_secret(key: str) -> str:
    return hashlib.sha256(f"queue:{key}".encode()).hexdigest()


def receipt_queue(feed: str) -> str:
    return f"receipts.{feed}"
