"""Cells of a sheet that are merged over several rows. All but the first of them are read as blanks."""

import io
import re
import zipfile
from xml.etree import ElementTree

_MERGED = re.compile(rb"""mergeCell\s+ref=["'](?P<range>[A-Z]+(?P<first>\d+):[A-Z]+(?P<last>\d+))["']""")
_OPEN_DOCUMENT_MERGED = re.compile(rb'number-rows-spanned="(?!1")')


def merged_over_rows(content: bytes, sheet: str) -> str | None:
    """Words that name the first such cells, or None if there are none or the format does not show them."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" in archive.namelist() and _OPEN_DOCUMENT_MERGED.search(archive.read("content.xml")):
            return "some cells"
        member = _member_of(archive, sheet)
        if member is None:
            return None
        for merged in _MERGED.finditer(archive.read(member)):
            if merged["first"] != merged["last"]:
                return f"the cells {merged['range'].decode()}"
    return None


def _member_of(archive: zipfile.ZipFile, sheet: str) -> str | None:
    """The file that holds a sheet of an xlsx workbook."""
    members = archive.namelist()
    if "xl/workbook.xml" not in members or "xl/_rels/workbook.xml.rels" not in members:
        return None
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    for element in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if element.get("name") != sheet:
            continue
        for attribute, value in element.attrib.items():
            member = "xl/" + targets.get(value, "").removeprefix("/").removeprefix("xl/")
            if attribute.endswith("}id") and member in members:
                return member
    return None
