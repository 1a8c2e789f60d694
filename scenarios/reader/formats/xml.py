"""Parse XML with entities off, as ENTSO-E's curves or as plain records."""

import re
from collections import Counter
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from scenarios.errors import PriceDataError
from scenarios.reader.formats.contents import Contents, only
from scenarios.reader.formats.curves import curve_table, has_curves
from scenarios.reader.formats.records import record_contents, too_deep
from scenarios.reader.limits import MAX_DOCUMENT_BYTES, MAX_NESTING, check_limit


def xml_contents(label: str, data: bytes) -> Contents:
    if re.search(rb"<(!doctype html|html|body|table)[\s>]", data[:500], re.IGNORECASE):
        raise PriceDataError(
            f"{label}: this is HTML, a web page. Download the prices again, or save them as CSV or xlsx"
        )
    check_limit(label, len(data), MAX_DOCUMENT_BYTES, "bytes of XML")
    root = _parsed(label, data)
    if has_curves(root):
        return only(curve_table(label, root))
    repeated = {
        (parent.tag, tag)
        for parent in root.iter()
        for tag, count in (Counter(child.tag for child in parent).items() if len(parent) > 1 else ())
        if count > 1
    }
    return record_contents(label, [_as_record(root, repeated)])


def _parsed(label: str, data: bytes) -> Element:
    """Entities and outside files can be named only in a document type declaration, so that is refused."""
    parser, builder, depth = expat.ParserCreate("utf-8"), TreeBuilder(), 0
    body = data.lstrip()
    skipped = data.count(b"\n", 0, len(data) - len(body))

    def refuse_declaration(*_: object) -> NoReturn:
        raise PriceDataError(
            f"{label}, line {parser.CurrentLineNumber + skipped}: XML with a DOCTYPE is not read, "
            "since it can declare entities. Remove the declaration"
        )

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_NESTING:
            raise too_deep(f"{label}, line {parser.CurrentLineNumber + skipped}")
        plain = {name: text for name, text in attributes.items() if ":" not in name and name != "xmlns"}
        builder.start(tag.rpartition(":")[2], plain)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    parser.StartDoctypeDeclHandler = refuse_declaration
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.buffer_text = builder.data, True
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        raise PriceDataError(
            f"{label}, line {error.lineno + skipped}, column {error.offset + 1}: "
            f"the XML is broken or cut short: {expat.ErrorString(error.code)}"
        ) from None
    return builder.close()


def _as_record(element: Element, repeated: set[tuple[str, str]]) -> dict[str, Any]:
    """An element that repeats anywhere under its kind of parent is a list everywhere."""
    record: dict[str, Any] = dict(element.attrib)
    if text := (element.text or "").strip():
        record[element.tag] = text
    lists: dict[str, list[Any]] = {}
    for child in element:
        value = _as_record(child, repeated) if len(child) or child.attrib else (child.text or "").strip()
        if (element.tag, child.tag) in repeated:
            lists.setdefault(child.tag, []).append(value)
        else:
            record[child.tag] = value
    return record | lists
