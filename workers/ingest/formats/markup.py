"""XML, read without expanding an entity or fetching anything."""

import io
from collections.abc import Iterator

from lxml import etree

from contracts.errors import FileRefused

_FREE_NODES = 1_000_000
_MOST_NODES = 40_000_000  # a tree takes some 100 bytes for each
_NODES_A_PACKED_BYTE = 8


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


def check_tags(content: bytes, packed_size: int | None = None) -> None:
    """Real documents have few tags and attributes for their size; a flood of them is there to fill the memory."""
    nodes = content.count(b"<") + content.count(b'="') + content.count(b"='")
    for_its_size = len(content) // 5 if packed_size is None else packed_size * _NODES_A_PACKED_BYTE
    if nodes > min(_MOST_NODES, max(_FREE_NODES, for_its_size)):
        raise FileRefused(f"it has {nodes:,} tags and attributes, too many to read; save it as CSV or split it")


def elements(content: bytes, name: str) -> Iterator[etree._Element]:
    """Those of that name, one at a time, without keeping the tree."""
    found = etree.iterparse(io.BytesIO(content), tag=f"{{*}}{name}", resolve_entities=False, no_network=True)
    for _, element in found:
        yield element
        element.clear()
        parent = element.getparent()
        while parent is not None and element.getprevious() is not None:
            del parent[0]
