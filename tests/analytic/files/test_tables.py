"""Tables as people keep them: each is read as the same network, or refused with its cell."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from fractions import Fraction

import openpyxl
import pandas
import pytest
from hypothesis import given, settings, strategies
from support import WEB_SHOP

import rarenet as rn

pytestmark = pytest.mark.filterwarnings("ignore::rarenet.analytic.errors.ReadingNote")

SHOP = rn.QueueingNetwork(
    stations=["gateway", "web", "auth", "app", "cache", "db", "disk"],
    arrival=[100, 0, 0, 0, 0, 0, 0],
    service=[400, 40, 50, 25, 200, 31.25, 40],
    servers=[1, 4, 1, 6, 1, 2, 1],
    buffer=[50, 60, 45, 70, 30, 52, 35],
    routing={
        "gateway": {"web": 1},
        "web": {"auth": 0.3, "app": 0.7},
        "auth": {"app": 0.95},
        "app": {"cache": 0.6, "db": 0.3},
        "cache": {"db": 0.2},
        "db": {"disk": 0.5},
    },
)
PAIR = rn.QueueingNetwork([5, 0], [12, 30], [[0, 0.25], [0, 0]], ["a", "b"], [1, 2], [None, 9])


@pytest.fixture
def read(tmp_path):
    def load(content, name="plan.csv", **more):
        path = tmp_path / name
        if isinstance(content, str):
            path.write_text(content, "utf-8")
        else:
            content.save(path)
        return rn.load(path, **more)

    return load


def workbook(text=WEB_SHOP):
    """With numbers and percentages as a spreadsheet holds them."""
    book = openpyxl.Workbook()
    for row, cells in enumerate(csv.reader(text.splitlines()), 1):
        for column, written in enumerate(cells, 1):
            cell = book.active.cell(row, column, written or None)
            if re.fullmatch(r"[\d.]+%?", written):
                cell.value = float(written.rstrip("%")) * (0.01 if "%" in written else 1)
                cell.number_format = "0%" if "%" in written else "General"
    return book


def test_the_web_shop_in_each_form(read):
    with pytest.warns(UserWarning, match="unit of time is the second.*mean service time in millis"):
        network, event = read(WEB_SHOP, level="loss", within="1d")
    assert (network, network.time_unit, event.within) == (SHOP, "s", 86_400)
    assert read(WEB_SHOP.replace(",", ";").replace(".", ","))[0] == SHOP
    assert read(workbook(), "plan.xlsx")[0] == SHOP
    assert read(WEB_SHOP + "Total,100,,16,342\n")[0] == SHOP
    assert rn.from_frame(pandas.read_csv(io.StringIO(WEB_SHOP), header=1, index_col=0)) == SHOP


@pytest.mark.parametrize(
    "text",
    [
        "name,λ,μ,c,K,to b\na,5,12,1,,0.25\nb,0,30,2,9,\n",
        "Node,lambda,µ,Workers,Capacity (jobs),→ b (%)\na,5,12,-,–,25\nb,-,30,2,9,—\n",
        "name,arrival,service,servers,buffer,b,exit\na,5/min,5 s,1,,25%,75%\nb,0,0.5/s,2,9,-,1\n",
        "name,arrival,service time,servers,buffer,b\n,1/min,[s],,jobs,%\na,5,5,1,,25\nb,,2,2,9,\n",
        "name;Time between arrivals (min);Service rate per hour;servers;Waiting room;to b\n"
        "a;0,2;720;1;inf;0,25\nb;-;1 800;2;7;\n",
        "station,Arrival rate λ (req/min),mean_service_time_ms,# of servers,buffer,b,Total\n"
        "a,５,５０００,1,,２５％,25%\nb,0,2 s,2,9,0,0\nTOTAL,5,7000,3,9,25%,\n",
        "Arrival rates, service times\n,arrivals,Avg. service time,servers,buffer,b\n"
        "a,5,1/12,1,,1/4\nb,0,1/30,2,9,0\n",
    ],
)
def test_other_ways_to_write_a_table(read, text):
    network, _ = read(text)
    assert network == PAIR and network.time_unit in (None, "min")


def test_times_of_failure_and_laws_take_the_unit_of_their_column(read):
    network, _ = read(
        "name,arrival (1/min),service (s),MTBF (h),MTTR (s)\n"
        'a,2,"erlang(shape=2, mean=6)",10,30\nb,1,12,-,-\n'
    )
    assert str(network.service[0]) == "erlang(shape=2, mean=0.1)" and network.service[1] == 5
    assert (network.failure, network.repair) == ((Fraction(1, 600), 0), (2, 0))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("db,-,32", "db,-,3 2", r"row 8, column C \(Mean service time \(ms\)\)"),
        ("db,-,32", "db,-,-", "row 8, column C.*empty"),
        ("db,-,32", "db,-,0", "row 8, column C.*positive"),
        ("db,-,32", "db,-,32 m", "row 8, column C.*not a number"),
        ("db,-,32", "db,-,32-40", "row 8, column C"),
        ("db,-,32", "db,-,32/s", "row 8, column C.*header is that of a time"),
        ("db,-,32,2", "db,-,32,2.5", "row 8, column D.*whole number"),
        ("32,2,52", "32,4,3", "row 8, column E.*fewer than the 4 servers"),
        ("gateway,100", 'gateway,"1,000"', "row 3, column B.*thousands"),
        ("30%,70%", "30,70", "row 4, column G.*30%"),
        ("50%,50%", "50%,40%", "row 8, column L.*sum to 90%"),
        (" (1/s)", "", "row 3, column B.*has no unit"),
        (" (ms)", "", "row 3, column C.*has no unit"),
        ("(1/s)", "(k/s)", "row 2, column B.*no unit for arrival"),
        ("(1/s)", "(ms)", "row 2, column B.*header is that of a rate"),
        ("Capacity", "Capacity (1/s)", "row 2, column E.*no unit for buffer"),
        ("Capacity", "Queue size", "row 2, column E.*may or may not count"),
        ("Capacity", "Service rate (1/s)", "row 2, column E.*appears twice"),
        ("to db", "to dbs", "row 2, column J.*Did you mean 'db'"),
        ("Servers", "Latency", "row 2, column D.*no field and no station"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cell(read, old, new, message):
    assert WEB_SHOP.count(old) == 1
    with pytest.raises(rn.InputError, match=message):
        read(WEB_SHOP.replace(old, new))


@pytest.mark.parametrize("name", ["mu", "exit", "capacity", "total", "lambda", "c", "notes", "out"])
def test_a_station_may_have_the_name_of_a_header(read, name):
    with warnings.catch_warnings(action="error"):
        network, _ = read(f"name,arrival,service,a,{name}\na,2,5,0,0.5\n{name},1,4,0,0\n")
    assert network == rn.QueueingNetwork([2, 1], [5, 4], [[0, 0.5], [0, 0]], ["a", name])


def test_a_total_that_is_no_sum_and_too_few_places_are_warned_of(read):
    with pytest.warns(UserWarning, match="read as a station"):
        assert read("name,arrival,service\na,2,5\ntotal,1,4\n")[0].size == 2
    with pytest.warns(UserWarning, match="4 servers and a buffer of only 3"):
        read("name,arrival,service,servers,buffer\na,2,5,4,3\n")


def test_a_workbook_is_read_as_it_is_shown(read):
    book = workbook()
    page = book.active
    page["C2"] = "Mean service time"
    for row in range(3, 10):
        page[f"C{row}"].number_format = '0.0" ms"'
    page["C8"].value, page["C8"].number_format = 0.032, r"0.000\ \s"
    page.merge_cells("A1:F1")
    page.merge_cells("B4:B9")
    book.create_sheet("Notes", 0)["A1"] = "Prices"
    assert read(book, "plan.xlsx")[0] == SHOP
    page.merge_cells("D4:D5")
    assert read(book, "plan.xlsx")[0].servers[:3] == (1, 4, 4)
    page.row_dimensions[9].hidden = True
    with pytest.warns(UserWarning, match="row 9 is hidden"):
        read(book, "plan.xlsx")


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("=2*50", "does not hold its value"),
        (datetime.date(2026, 1, 2), "date"),
        ("#REF!", "number"),
    ],
)
def test_a_cell_without_a_number_is_refused(read, value, message):
    book = workbook()
    book.active["B4"] = value
    with pytest.raises(rn.InputError, match=f"sheet Sheet, row 4, column B.*{message}"):
        read(book, "plan.xlsx")


def test_of_several_sheets_one_is_named(read):
    book = workbook()
    book.copy_worksheet(book.active).title = "Next year"
    book["Next year"]["B3"] = 120
    with pytest.raises(rn.InputError, match="Sheet, Next year.*--sheet"):
        read(book, "plan.xlsx")
    assert read(book, "plan.xlsx", sheet="next year")[0].arrival[0] == 120
    with pytest.raises(rn.InputError, match="no workbook"):
        read(WEB_SHOP, sheet="Sheet")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<sheetData>", b" " * (21 << 20) + b"<sheetData>", "20 MiB"),
        (
            b"</sheetData>",
            b'</sheetData><mergeCells><mergeCell ref="A1:XFD999999"/></mergeCells>',
            "merges",
        ),
        (
            b"</sheetData>",
            b'<row r="999999"><c r="XFD999999"><v>1</v></c></row></sheetData>',
            "span",
        ),
        (b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet', "entities"),
        (b"</sheetData>", b"", "damaged"),
    ],
    ids=["unpacked", "merged", "far", "entity", "damaged"],
)
def test_a_workbook_has_limits(tmp_path, old, new, message):
    workbook().save(plain := tmp_path / "plain.xlsx")
    changed = tmp_path / "changed.xlsx"
    with (
        zipfile.ZipFile(plain) as first,
        zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as copy,
    ):
        for name in first.namelist():
            content = first.read(name)
            copy.writestr(name, content.replace(old, new) if "worksheets" in name else content)
    with pytest.raises(rn.InputError, match=message):
        rn.load(changed)


@settings(max_examples=300)
@given(
    strategies.integers(0, len(WEB_SHOP)),
    strategies.integers(0, 6),
    strategies.text('(),;"-./%s 01e\nμ', max_size=3),
)
def test_any_damage_gives_a_network_or_our_error(tmp_path_factory, cut, lost, gained):
    path = tmp_path_factory.getbasetemp() / "damaged-shop.csv"
    path.write_text(WEB_SHOP[:cut] + gained + WEB_SHOP[cut + lost :], "utf-8")
    try:
        network, _ = rn.load(path)
    except rn.InputError as error:
        assert ": " in str(error)
    else:
        assert network.size == 7


def test_times_with_units(read, tmp_path):
    network, _ = read("name,arrival (1/min),service (1/min)\na,3,4\n")
    assert [float(network.duration(x)) for x in ("90s", "2 hours", "1d", 7)] == [1.5, 120, 1440, 7]
    late = rn.steady(network, wait="30s").stations[0].wait_probability
    assert late == rn.steady(network, wait=0.5).stations[0].wait_probability
    rn.save(tmp_path / "plan.toml", network)
    assert rn.load(tmp_path / "plan.toml", level=5, within="1h")[1].within == 60
    named = {"parameters": {"h": 4}, "network": {"arrival": [1], "service": [2], "time_unit": "s"}}
    assert [rn.load(named, level=5, within=x)[1].within for x in ("24/h", "2h")] == [6, 7200]
    for source, within, message in [
        ("feedback", "1d", "the model has none"),
        (tmp_path / "plan.toml", "5m", "is no time"),
        (tmp_path / "plan.toml", "5/s", "is a rate"),
    ]:
        with pytest.raises(rn.InputError, match=message):
            rn.load(source, level=5, within=within)
    with pytest.raises(rn.InputError, match="network.duration"):
        rn.Overflow(5, within="1d")


def test_a_name_on_two_lines_is_no_open_quote(read):
    network, _ = read('name,arrival,service\n"front\ndesk",1,3\nb,1,4\n')
    assert network.stations == ("front desk", "b")
    for rows in ('"a,1,3\nb",1,4\n', '"front\na,1,3\nb",1,4\n'):
        with pytest.raises(rn.InputError, match="line 2 opens a quote"):
            read(f"name,arrival,service\n{rows}")
