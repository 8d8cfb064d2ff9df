"""XML, read without expanding an entity or fetching anything."""

import io
from collections.abc import Iterator

from lxml import etree

from contracts.errors import FileRefused

_FREE_TAGS = 200_000
_MOST_TAGS = 12_000_000  # the tree takes some 100 bytes for each


def parse_xml(content: bytes) -> etree._Element:
    check_tags(content)
    parser = etree.XMLParser(
        resolve_entities=False, load_dtd=False, no_network=True, remove_comments=True, remove_pis=True
    )
    try:
        root = etree.fromstring(content.lstrip(), parser)
    except etree.XMLSyntaxError as error:
        raise FileRefused(f"it is not well-formed XML: {error.msg}", error.lineno) from None
    if root.getroottree().docinfo.doctype:
        raise FileRefused("it declares a document type, which its format does not use; entities are never expanded")
    return root


def check_tags(content: bytes) -> None:
    """Real documents spend more than five bytes on a tag; a flood of empty ones is there to fill the memory."""
    tags = content.count(b"<")
    if tags > min(_MOST_TAGS, max(_FREE_TAGS, len(content) // 5)):
        raise FileRefused(f"it has {tags:,} tags, too many to read; save it as CSV or split it")


def elements(content: bytes, name: str) -> Iterator[etree._Element]:
    """Those of that name, one at a time, without keeping the tree."""
    found = etree.iterparse(io.BytesIO(content), tag=f"{{*}}{name}", resolve_entities=False, no_network=True)
    for _, element in found:
        yield element
        element.clear()
        parent = element.getparent()
        while parent is not None and element.getprevious() is not None:
            del parent[0]
