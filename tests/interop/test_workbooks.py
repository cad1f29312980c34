"""Instrument lists in workbooks that openpyxl, xlwt and odfpy have written, and msoffcrypto has encrypted."""

import io
import json
import urllib.error
import urllib.parse
import urllib.request

import openpyxl
import pytest
import xlwt
from harness import Gateway
from msoffcrypto.format.ooxml import OOXMLFile
from odf import opendocument, table, text
from openpyxl.styles import Font

INDEX = [
    ["Instrument index"],
    [],
    ["Tag No.", "Area", "Calibrated range", None, None, "Serial no."],
    [None, None, "Min", "Max", "Unit"],
    ["AREA 100 - FEED"],
    ["PT-101", "Kühlhaus", 0, 1.125, "barg", 7095414],
    ["TT-102", "Kühlhaus", -50, 150, "deg C"],
    ["XV-103", "Kühlhaus", "-", "N/A"],
    ["SPARE"],
    ["Total", 3],
]
SHEETS = {
    "Cover": [["Project", "Terminal"], ["Name", "J. Doe"]],
    "Index": INDEX,
    "More": [["Tag", "Damping"], ["TT-102", 2]],
}


def saved(workbook):
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def openpyxl_workbook(sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return workbook


def xlsx(sheets):
    return saved(openpyxl_workbook(sheets))


def xls(sheets):
    workbook = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = workbook.add_sheet(name)
        for number, row in enumerate(rows):
            for column, value in enumerate(row):
                sheet.write(number, column, value)
    return saved(workbook)


def ods_cell(value):
    if value is None:
        return table.TableCell()
    cell = (
        table.TableCell(valuetype="string")
        if isinstance(value, str)
        else table.TableCell(valuetype="float", value=value)
    )
    cell.addElement(text.P(text=str(value)))
    return cell


def ods(sheets):
    workbook = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        sheet = table.Table(name=name)
        for values in rows:
            row = table.TableRow()
            for value in values or [None]:
                row.addElement(ods_cell(value))
            sheet.addElement(row)
        # As LibreOffice ends a sheet whose columns have a style.
        rest = table.TableRow(numberrowsrepeated=1_000_000)
        rest.addElement(table.TableCell(numbercolumnsrepeated=1024))
        sheet.addElement(rest)
        workbook.spreadsheet.addElement(sheet)
    return saved(workbook)


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("workbooks"), "run", "--anonymous", "engineer") as gateway:
        yield gateway


def put(gateway, file, **options):
    query = urllib.parse.urlencode({name: json.dumps(value) for name, value in options.items()})
    request = urllib.request.Request(f"{gateway.url('REST')}/api/v1/instrument-list?{query}", file, method="PUT")
    try:
        with urllib.request.urlopen(request, timeout=90) as reply:
            return json.load(reply)
    except urllib.error.HTTPError as problem:
        return json.load(problem)


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_every_format_gives_the_same_list(gateway, write):
    read = put(gateway, write(SHEETS))
    assert [(item["tag"], item["range"], item["serial_number"], item["damping"]) for item in read["items"]] == [
        ("PT-101", {"lower": 0, "upper": 1.125, "unit": "barg"}, "7095414", None),
        ("TT-102", {"lower": -50, "upper": 150, "unit": "deg C"}, None, 2),
        ("XV-103", None, None, None),
    ]
    assert [(row["sheet"], row["row"]) for row in read["left_out"]] == [("Index", 5), ("Index", 9), ("Index", 10)]
    assert [sheet["skipped"] is None for sheet in read["sheets"]] == [False, True, True]
    assert gateway.rest("points/PT-101")["area"] == "Kühlhaus"


def test_what_a_sheet_shows_counts_and_not_only_what_its_cells_hold(gateway):
    rows = [["Tag", "Area", "LRV", "URV"], ["LT-1", "North", 0, 1], ["LT-2", None, 0, 0.1 + 0.2], ["LT-3", None, 0, 5]]
    workbook = openpyxl_workbook({"Index": rows, "Lookup": [["Tag"], ["LT-8"]], "Rev A (old)": [["Tag"], ["LT-9"]]})
    sheet = workbook["Index"]
    sheet.merge_cells("B2:B4")
    sheet["C2"].number_format = sheet["D2"].number_format = "0%"
    sheet["A4"].font = Font(strike=True)
    workbook["Lookup"].sheet_state = "hidden"
    assert [(item["tag"], item["area"], item["range"]) for item in put(gateway, saved(workbook))["items"]] == [
        ("LT-1", "North", {"lower": 0, "upper": 100, "unit": "%"}),
        ("LT-2", "North", {"lower": 0, "upper": 0.3, "unit": None}),
    ]
    assert [item["tag"] for item in put(gateway, saved(workbook), sheets=["Lookup"])["items"]] == ["LT-8"]


def encrypted():
    file = io.BytesIO()
    OOXMLFile(io.BytesIO(xlsx(SHEETS))).encrypt("a password", file)
    return file.getvalue()


def contradictory():
    return xlsx({name: [["Tag", "Range"], ["PT-1", f"0-{upper} bar"]] for name, upper in [("A", 10), ("B", 16)]})


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (encrypted, "password"),
        (lambda: xlsx(SHEETS)[:-300], "damaged"),
        (lambda: xls(SHEETS)[:1500], "damaged"),
        (lambda: xlsx({"Index": [["Tag"], ["SPARE"]]}), "no instruments"),
        (lambda: xlsx({str(number): [] for number in range(257)}), "too large"),
        (contradictory, 'another range in row 2 of the sheet "A"'),
    ],
)
def test_a_bad_workbook_is_refused_with_the_cause_and_changes_nothing(gateway, write, cause):
    before = put(gateway, b"Tag\nPT-1")["items"]
    problem = put(gateway, write())
    assert problem["status"] == 422 and cause in problem["detail"], problem
    assert gateway.rest("instrument-list")["items"] == before


def test_the_list_is_emptied_when_that_is_asked_for(gateway):
    put(gateway, b"Tag\nPT-1")
    assert put(gateway, xlsx({"Index": [["Tag"]]}), allow_empty=True)["replaces"] == 1
    assert gateway.rest("instrument-list")["items"] == []
