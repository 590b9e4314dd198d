"""Formulas that no spreadsheet has calculated, which the reader of workbooks would take for blanks or zeros.

Programs such as openpyxl write a formula without its result. Such a cell is given the text UNCALCULATED before the
workbook is read.
"""

import io
import re
import zipfile
import zlib

UNCALCULATED = "=uncalculated"

_EXCEL_FORMULA_TAG = re.compile(rb"[<:]f[ >]")
_EXCEL_FORMULA_CELL = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c(?P<attributes>\s[^<>]*|)>\s*"
    rb"<(?P=prefix)f(?:\s[^<>]*)?(?:/>|>[^<]*</(?P=prefix)f>)\s*"
    rb"(?P<result_tag><(?P=prefix)v(?:\s[^<>]*)?(?:/>|>(?P<result>[^<]*)</(?P=prefix)v>))?\s*"
    rb"</(?P=prefix)c>"
)
_REFERENCE = re.compile(rb"""\sr=["'](?P<column>[A-Z]+)\d+["']""")
_TEXT_TYPE = re.compile(rb"""\st=["']str["']""")
_ASKS_FOR_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](1|true)["']""")
_OPEN_DOCUMENT_EMPTY_FORMULA_CELL = re.compile(
    rb"<table:table-cell(?P<attributes>\s[^<>]*table:formula=[^<>]*?)(?:/>|>\s*</table:table-cell>)"
)
_OPEN_DOCUMENT_RESULT = re.compile(rb"office:(\w+-)?value=")
_OPEN_DOCUMENT_REPEATS = re.compile(rb'\stable:number-columns-repeated="\d+"')


def mark_uncalculated_formulas(content: bytes) -> bytes:
    """A workbook in which each formula without a result has become the text UNCALCULATED."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            marked_members = _marked_members(archive)
            if not marked_members:
                return content
            return _with_members_replaced(archive, marked_members)
    except (zipfile.BadZipFile, zlib.error):  # the older binary format, or damage that the reader will report
        return content


def _marked_members(archive: zipfile.ZipFile) -> dict[str, bytes]:
    """The new XML of each member that has such formulas."""
    names = archive.namelist()
    asks_for_calculation = False
    if "xl/workbook.xml" in names:
        asks_for_calculation = bool(_ASKS_FOR_CALCULATION.search(archive.read("xl/workbook.xml")))
    marked_members = {}
    for name in names:
        if name == "content.xml":
            xml = archive.read(name)
            marked_xml = _OPEN_DOCUMENT_EMPTY_FORMULA_CELL.sub(_marked_open_document_cell, xml)
        elif "worksheets/" in name and name.endswith(".xml"):
            xml = archive.read(name)
            marked_xml = _marked_excel_sheet(xml, asks_for_calculation)
        else:
            continue
        if marked_xml != xml:
            marked_members[name] = marked_xml
    return marked_members


def _marked_excel_sheet(xml: bytes, asks_for_calculation: bool) -> bytes:
    if not _EXCEL_FORMULA_TAG.search(xml):
        return xml
    placeholder_columns = _columns_of_zero_results(xml) if asks_for_calculation else set()

    def marked_cell(cell: re.Match[bytes]) -> bytes:
        if _has_result(cell) and not (placeholder_columns and _column_of(cell) in placeholder_columns):
            return cell[0]
        reference = _REFERENCE.search(cell["attributes"])
        fields = {
            b"prefix": cell["prefix"],
            b"reference": reference[0] if reference else b"",
            b"text": UNCALCULATED.encode(),
        }
        return b'<%(prefix)sc%(reference)s t="str"><%(prefix)sv>%(text)s</%(prefix)sv></%(prefix)sc>' % fields

    return _EXCEL_FORMULA_CELL.sub(marked_cell, xml)


def _has_result(cell: re.Match[bytes]) -> bool:
    if cell["result"]:
        return True
    # A formula such as =IF(A1, B1, "") was calculated, and gave empty text.
    return bool(cell["result_tag"] and _TEXT_TYPE.search(cell["attributes"]))


def _column_of(cell: re.Match[bytes]) -> bytes:
    reference = _REFERENCE.search(cell["attributes"])
    return reference["column"] if reference else b""


def _columns_of_zero_results(xml: bytes) -> set[bytes]:
    """The columns in which no formula has a result other than 0.

    XlsxWriter stores 0 unless it is given the result, and asks for the workbook to be calculated when it is opened.
    """
    columns_with_formulas = set()
    columns_with_results = set()
    for cell in _EXCEL_FORMULA_CELL.finditer(xml):
        column = _column_of(cell)
        columns_with_formulas.add(column)
        if _has_result(cell) and cell["result"] != b"0":
            columns_with_results.add(column)
    return columns_with_formulas - columns_with_results


def _marked_open_document_cell(cell: re.Match[bytes]) -> bytes:
    if _OPEN_DOCUMENT_RESULT.search(cell["attributes"]):
        return cell[0]
    repeats = b"".join(_OPEN_DOCUMENT_REPEATS.findall(cell["attributes"]))
    text = b"<text:p>%s</text:p>" % UNCALCULATED.encode()
    return b'<table:table-cell%s office:value-type="string">%s</table:table-cell>' % (repeats, text)


def _with_members_replaced(archive: zipfile.ZipFile, new_members: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in archive.namelist():
            copy.writestr(name, new_members.get(name) or archive.read(name))
    return content.getvalue()
