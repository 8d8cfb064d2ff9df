"""Reads what the outbox hands out."""

from lxml import etree

from api.iso20022 import MESSAGES, documents


def files(desk, *messages, **options):
    found = (each for message in messages or MESSAGES for each in documents(desk.books, message, **options))
    named = [(each.name, each.content) for each in found]
    assert len(dict(named)) == len(named), "two messages share a name"
    return dict(named)


def text(root, path):
    return root.findtext(".//" + "/".join(f"{{*}}{name}" for name in path.split("/")))


def said(desk, message, *paths, **options):
    """For each message, the text at those paths."""
    roots = map(etree.fromstring, files(desk, message, **options).values())
    return [tuple(text(root, path) for path in paths) for root in roots]
