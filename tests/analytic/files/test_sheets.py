"""Sheets as planners keep them: clock times, intervals, ruled lines, formats and formulas."""

import datetime
import warnings
import zipfile
from fractions import Fraction

import openpyxl
import pandas
import pytest
from openpyxl.formatting.rule import Rule
from openpyxl.styles.differential import DifferentialStyle
from openpyxl.styles.numbers import NumberFormat

import rarenet as rn
from rarenet.analytic.files.tables import layout
from rarenet.analytic.files.tables.cells import Cells

pytestmark = pytest.mark.filterwarnings("ignore::rarenet.analytic.errors.ReadingNote")


@pytest.fixture
def read(tmp_path):
    def load(content):
        path = tmp_path / ("plan.csv" if isinstance(content, str) else "plan.xlsx")
        path.write_text(content, "utf-8") if isinstance(content, str) else content.save(path)
        return rn.load(path)[0]

    return load


def book_of(value, code, header="service time"):
    book = openpyxl.Workbook()
    book.active.append(["name", "arrival (1/s)", header])
    book.active.append(["db", 0.001, value])
    book.active["C2"].number_format = code
    return book


@pytest.mark.parametrize(
    "text",
    [
        "Queue,Calls offered (calls per 30 min),AHT\nsales,120,0:04:30\n",
        "Queue,Calls offered per 30 minutes,AHT (mm:ss)\nsales,120,4:30\n",
        "Queue,Calls/15min,Average handle time (AHT) in s\nsales,60,270\n",
        "Queue,Calls offered,AHT\n,per 30 min,mm:ss\nsales,120,04:30\n",
        "Queue;Calls offered;AHT mm:ss\nsales;120/30min;4:30,0\n",
        "Queue,Calls per minute,AHT (min)\nsales,4,4:30\n",
        "Queue,Time between arrivals,Service time (h:mm:ss)\nsales,0.25 min,0:04:30\n",
        "Service,Arrival rate (1/min),Service time (min)\nsales,4,9/2 min\n",
        "Service,arrival,service\n-------,-------,-------\nsales,4/min,4.5min\n=====\n",
        "| Server | arrival | service |\n|:---|---:|:-:|\n| sales | 4/min | 20 per 90 min |\n",
    ],
)
def test_one_call_centre_in_many_words(read, text):
    with warnings.catch_warnings(record=True, action="always") as said:
        network = read(text)
    assert {type(one.message).__name__ for one in said} == {"ReadingNote"}
    assert network == rn.QueueingNetwork([4], ["2/9"], stations=["sales"])
    assert network.time_unit == "min"


@pytest.mark.parametrize(("header", "seconds"), [("(h:mm)", 12_600), ("(h)", 12_600), ("(s)", 210)])
def test_the_header_says_what_two_parts_of_a_clock_are(read, header, seconds):
    network = read(f"arrival (1/s),service time {header}\n0.00001,3:30\n")
    assert 1 / network.service[0] == seconds


def test_two_parts_of_a_clock_without_a_unit_are_warned_of(read):
    with pytest.warns(UserWarning, match="'3:30' and its like were read as minutes and seconds"):
        assert 1 / read("arrival (1/s),AHT\n0.001,3:30\n").service[0] == 210
    with pytest.warns(UserWarning, match="'3:30' and its like were read as hours and minutes"):
        assert 1 / read(book_of(datetime.time(3, 30), "h:mm")).service[0] == 12_600


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arrival (1/s),AHT (mm:ss)\n1,270\n", "column B.*has no colon"),
        ("arrival (1/s),AHT\n1,4:75\n", "column B.*not a number"),
        ("arrival,service (s)\n9:00:00,3\n", "column A.*that of a rate"),
        ("Calls offered,AHT\n120,0:04:30\n", "column A.*has no unit"),
        ("arrival,service\n1/h,1/4h\n", "column B.*may be a rate or a mean time"),
        ("arrival (per 1.000 h),service (h)\n1,2\n", "no unit for arrival"),
        ("arrival (per 0 h),service (h)\n1,2\n", "no unit for arrival"),
        ("Service,arrival,Service time\n3,1,2\n", "appears twice"),
    ],
)
def test_what_stays_ambiguous_is_refused(read, text, message):
    with pytest.raises(rn.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("value", "code", "seconds"),
    [
        (2500, '0.0," s"', "2.5"),
        (2_500_000, '#,##0.0,," s"', "2.5"),
        (2500, '#,##0" s"', "2500"),
        (25, '[>=1000]0.0," s";0" ms"', "0.025"),
        (2500, '[>=1000]0.0," s";0" ms"', "2.5"),
        (25, '[Red][>=1000000]0,," s";[>=1000]0," ms";0" us"', "0.000025"),
        (2500, '[Red][>=1000000]0,," s";[>=1000]0," ms";0" us"', "0.0025"),
        (25, '0" ms";-0" s";"-"', "0.025"),
        (25, "0 [$ms-409]", "0.025"),
        (datetime.time(0, 4, 30), "h:mm:ss", "270"),
        (datetime.time(0, 3, 30, 500_000), "mm:ss.0", "210.5"),
        (datetime.timedelta(hours=26), "[h]:mm:ss", "93600"),
        (datetime.timedelta(minutes=90), "[mm]:ss", "5400"),
    ],
)
def test_a_cell_counts_as_its_format_shows_it(read, value, code, seconds):
    assert 1 / read(book_of(value, code)).service[0] == Fraction(seconds)


@pytest.mark.parametrize("code", ["h:mm AM/PM", "mm:ss"])
def test_a_time_of_day_and_hidden_hours_are_refused(read, code):
    with pytest.raises(rn.InputError, match="row 2, column C.*time of day"):
        read(book_of(datetime.time(4, 30), code))


def test_a_rule_that_changes_the_unit_is_refused(read):
    def with_rule(code):
        book = book_of(25, '0" s"')
        style = DifferentialStyle(numFmt=NumberFormat(170, code))
        rule = Rule("cellIs", operator="lessThan", formula=["100"], dxf=style)
        book.active.conditional_formatting.add("C2:C9", rule)
        return book

    assert 1 / read(with_rule('0.00" s"')).service[0] == 25
    with pytest.raises(rn.InputError, match="row 2, column C.*conditional formatting"):
        read(with_rule('0" ms"'))


def with_formulas(folder, rows, stored, settings):
    """A workbook in which each formula has this stored value."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(folder / "first.xlsx")
    with (
        zipfile.ZipFile(folder / "first.xlsx") as first,
        zipfile.ZipFile(folder / "plan.xlsx", "w") as copy,
    ):
        for name in first.namelist():
            text = first.read(name).decode().replace('fullCalcOnLoad="1"', settings)
            for empty in ("<v />", "<v/>", "<v></v>"):
                text = text.replace(empty, f"<v>{stored}</v>")
            copy.writestr(name, text)
    return folder / "plan.xlsx"


@pytest.mark.parametrize("settings", ['fullCalcOnLoad="1"', 'calcCompleted="false"'])
def test_a_formula_that_its_writer_did_not_compute_is_refused(tmp_path, settings):
    rows = [["name", "arrival", "service"], ["a", 1, 4], ["b", "=2*0.5", 3]]
    with pytest.raises(rn.InputError, match="row 3, column B.*does not hold its value"):
        rn.load(with_formulas(tmp_path, rows, 0, settings))
    assert rn.load(with_formulas(tmp_path, rows, 1, ""))[0].arrival == (1, 1)


def test_such_a_formula_does_no_harm_where_it_is_passed_over(tmp_path):
    rows = [["name", "arrival", "service", "notes"], ["a", 1, 4, "=B2/C2"], ["Total", "=SUM(B2)"]]
    network, _ = rn.load(with_formulas(tmp_path, rows, 0, 'fullCalcOnLoad="1"'))
    assert network == rn.QueueingNetwork([1], [4], stations=["a"])


def test_a_log_is_refused_before_its_cells_are_read(read, monkeypatch):
    seen = []
    is_header = layout.is_header
    monkeypatch.setattr(layout, "is_header", lambda row: seen.append(row) or is_header(row))
    monkeypatch.delattr(Cells, "rate")
    with pytest.raises(rn.InputError, match="limit of 1,000 stations"):
        read("arrival,service\n" + "0.5,1.25\n" * 50_000)
    assert len(seen) < 5000
    with pytest.raises(rn.InputError, match="limit of 1,000 stations"):
        read("a title\n" * 1000 + "arrival,service\n1/s,1/s\n" + "0.5,1.25\n" * 1001)
    with pytest.raises(rn.InputError, match="limit of 1,000 stations"):
        rn.from_frame(pandas.DataFrame({"arrival": [1] * 1001, "service": 2}))
    with pytest.raises(rn.InputError, match="limit of 1,000 stations"):
        read("arrival,service" + ",1" * 5000)
