"""Downloads, from a stand-in for the FDIC's API on loopback. No test may reach the real one."""

import ast
import datetime as dt
import json
import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

import scenarios
from policies.errors import InputError
from scenarios.data import download as module
from scenarios.data.banks import read_banks
from scenarios.data.failures import read_failures
from scenarios.data.fields import FDIC_FIELDS
from tests.helpers import call
from tests.reference import data_file

ROOT = Path(scenarios.__file__).parents[1]
DAYS = ("20071231", "20080331", "20080630", "20080930", "20081231")
CERTS = (3, 14, 35, 628, 3510)
BANKS = [
    {"ID": f"{cert}_{day}", "CERT": cert, "REPDTE": day, "NAME": f'Bank "{cert}", N.A.', "ZIP": 10001}
    | {"NAMEFULL": f'Bank "{cert}", N.A.', "ASSET": 1000 * cert + place, "EQ": 90 * cert, "DEP": 800 * cert}
    | {"LNLSGR": None if cert == 14 else 600 * cert}
    for place, day in enumerate(DAYS)
    for cert in CERTS
]
FAILURES = [
    dict(zip(("ID", "CERT", "NAME", "FAILDATE", "RESTYPE", "QBFASSET", "COST"), row, strict=True))
    for row in (
        ("1", None, "NO NUMBER", "5/8/1934", "FAILURE", 374, None),
        ("2", 3510, "HELPED", "1/6/2009", "ASSISTANCE", 3510000, None),
        ("3", "14", "FIRST", "1/2/2010", "FAILURE", 14000, 2800.5),
        ("4", 35, "SECOND", "3/4/2011", "FAILURE", 35000, None),
    )
]


class StandIn(BaseHTTPRequestHandler):
    """Follows the API's specification, with pages of `page_rows`. Each request uses up one of `faults`."""

    def do_GET(self):
        url, server = urlsplit(self.path), self.server
        query = dict(parse_qsl(url.query))
        server.queries.append(query)
        known = {"filters", "fields", "sort_by", "sort_order", "limit", "offset", "format", "api_key"}
        if url.path not in server.rows:
            return self.send(404)
        if query.keys() - known or int(query["limit"]) > 10_000:
            return self.send(400)
        rows = server.rows[url.path]
        if "filters" in query:
            field, value = query["filters"].split(":")
            rows = [row for row in rows if row[field] == value]
        page = rows[int(query["offset"]) :][: min(int(query["limit"]), server.page_rows)]
        fields = {"ID", *query["fields"].split(",")}
        data = [{"data": {key: row[key] for key in row if key in fields}, "score": 0} for row in page]
        answer = {"meta": {"total": len(rows)}, "data": data}
        match fault := server.faults.pop(0) if server.faults else None:
            case int():
                return self.send(fault)
            case (status, pause):
                return self.send(status, **{"Retry-After": pause})
            case bytes():
                return self.send(200, fault)
            case "cut":
                return self.send(200, json.dumps(answer).encode(), sent=40)
            case "hang up":
                return None
            case "silence":
                return server.finished.wait()
        return self.send(200, json.dumps(fault(answer) if fault else answer).encode())

    def send(self, status, body=b"", sent=None, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[:sent])

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, elsewhere):
    with ThreadingHTTPServer(("127.0.0.1", 0), StandIn) as server:
        server.rows = {"/banks/financials": BANKS, "/banks/failures": FAILURES}
        server.page_rows, server.faults, server.queries, server.pauses = 2, [], [], []
        server.api, server.finished = f"http://127.0.0.1:{server.server_port}/banks", threading.Event()
        monkeypatch.setattr(module, "FDIC_API", server.api)
        monkeypatch.setattr(module, "sleep", server.pauses.append)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.delenv("FDIC_API_KEY", raising=False)
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        yield server
        server.finished.set()
        server.shutdown()


def files():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize("out", ["banks.csv", "new/banks.parquet"])
@pytest.mark.parametrize("what", ["2007Q4", "2007-12-31", dt.date(2007, 12, 31)])
def test_a_quarter_comes_in_pages_and_is_a_bank_file(server, what, out):
    banks = read_banks(scenarios.download(what, out, api=server.api + "/"))
    assert [query["offset"] for query in server.queries] == ["0", "2", "4"]
    assert {(query["fields"], query["sort_by"]) for query in server.queries} == {(",".join(FDIC_FIELDS), "CERT")}
    assert (banks.date, banks.scale) == (dt.date(2007, 12, 31), "thousands")
    assert banks.table[["bank_id", "name", "assets", "equity"]].to_numpy().tolist() == [
        [cert, f'Bank "{cert}", N.A.', 1000 * cert, 90 * cert] for cert in CERTS
    ]
    assert banks.table["loans"].isna().tolist() == [cert == 14 for cert in CERTS]


@pytest.mark.parametrize(
    ("year_ends", "name", "days"),
    [(False, "fdic-2007Q4-2008Q4.parquet", DAYS), (True, "fdic-2007Q4-2008Q4-year-ends.parquet", DAYS[::4])],
)
def test_a_range_is_one_file_of_several_dates(year_ends, name, days):
    path = scenarios.download("2007Q4:2008Q4", year_ends=year_ends)
    assert files() == [name]
    assert pd.read_parquet(path)["REPDTE"].tolist() == [int(day) for day in days for _ in CERTS]
    for day in days:
        assert read_banks(path, date=day).table["assets"].tolist() == [1000 * c + DAYS.index(day) for c in CERTS]


@pytest.mark.parametrize("out", [None, "failures.parquet"])
def test_failures_are_a_failure_file(out):
    failures = read_failures(scenarios.download("failures", out)).table
    assert files() == [out or "fdic-failures.csv"]
    assert failures["bank_id"].tolist() == [14, 35]
    assert failures["date"].tolist() == [pd.Timestamp(2010, 1, 2), pd.Timestamp(2011, 3, 4)]
    assert failures["cost"].fillna(-1).tolist() == [2800.5, -1]


def test_the_command_shows_progress_and_retries(server, capsys):
    server.faults = [503]
    code, out, errors = call(capsys, "download", "2007Q4", "--api", server.api)
    assert (code, files()) == (0, ["fdic-2007Q4.csv"])
    assert "--banks fdic-2007Q4.csv" in out
    assert "503" in errors
    assert re.findall(r"2007Q4: (\d) of 5 rows", errors) == ["2", "4", "5"]


def test_the_commands_exit_code_tells_bad_input_from_a_bad_server(server, capsys):
    assert call(capsys, "download", "2008Q1:2008Q3", "--year-ends", "--api", server.api)[0] == 2
    code, _, errors = call(capsys, "download", "failures", "--api", server.api + "/wrong")
    assert (code, "404 Not Found" in errors, server.pauses, files()) == (1, True, [], [])


PASSING_FAULTS = [
    (429, "429 Too Many Requests"),
    (500, "500 Internal Server Error"),
    ("cut", "cut short"),
    ("hang up", "connection failed"),
    (b"", "empty"),
    (b"<html>Down for maintenance</html>", "format"),
    (b'{"data": []}', "format"),
    (b'{"meta": {"total": 1e999}, "data": []}', "format"),
    (b'{"meta": {"total": 5}, "data": [1]}', "format"),
]


@pytest.mark.parametrize("fault", [fault for fault, _ in PASSING_FAULTS])
def test_a_page_that_fails_is_tried_again(server, fault):
    server.faults = [None, fault, fault]
    assert pd.read_csv(scenarios.download("2007Q4"))["CERT"].tolist() == list(CERTS)
    assert server.pauses == [1, 2]


@pytest.mark.parametrize(("fault", "cause"), PASSING_FAULTS)
def test_a_lasting_fault_is_named_and_leaves_no_file(server, fault, cause):
    server.faults = [None] * 4 + [fault] * 5
    with pytest.raises(ConnectionError, match=cause):
        scenarios.download("2007Q4:2008Q4")
    assert (server.pauses, files()) == ([1, 2, 4, 8], [])


def test_a_silent_server_times_out(server):
    server.faults = ["silence"] * 5
    with pytest.raises(ConnectionError, match=r"silent for 0\.05 seconds|timed out"):
        scenarios.download("2007Q4", timeout=0.05)


def test_a_server_that_is_down():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="connection failed"):
            scenarios.download("2007Q4", api=f"http://127.0.0.1:{deaf.getsockname()[1]}", timeout=1)


def test_the_server_may_ask_for_a_longer_pause_within_reason(server):
    server.faults = [(429, "30"), (429, "86400"), (503, "Wed, 21 Oct 2026 07:28:00 GMT")]
    scenarios.download("2007Q4")
    assert server.pauses == [30, 120, 4]


def test_a_key_is_sent_and_never_shown_or_saved(server, capsys, monkeypatch):
    scenarios.download("2007Q4", "without.csv")
    assert "api_key" not in server.queries.pop()
    monkeypatch.setenv("FDIC_API_KEY", "made+up\n")
    server.queries, server.faults = [], [503, None, None, None, 403]
    saved, refused = (call(capsys, "download", what, "--api", server.api) for what in ("2007Q4", "failures"))
    assert {query["api_key"] for query in server.queries} == {"made+up"}
    assert (saved[0], refused[0], "FDIC_API_KEY" in refused[2]) == (0, 1, True)
    assert "made" not in f"{saved} {refused} {Path('fdic-2007Q4.csv').read_text()}"


def test_a_key_is_taken_out_of_a_quoted_request(monkeypatch, capsys):
    def fail(request, timeout):
        raise OSError(f"no route to {request.full_url}")

    monkeypatch.setenv("FDIC_API_KEY", "made+up")
    monkeypatch.setattr(module.urllib.request, "urlopen", fail)
    with pytest.raises(ConnectionError, match="no route") as failure:
        scenarios.download("2007Q4", progress=True)
    assert "made" not in f"{failure.value} {capsys.readouterr()}"


def saying(total):
    return lambda answer: answer | {"meta": {"total": total}}


def holding(*rows):
    return lambda answer: answer | {"data": [{"data": row} for row in rows]}


def test_a_page_that_repeats_another_is_refused(server):
    pages = []
    server.faults = [lambda answer: pages.append(answer) or answer, lambda _: pages[0]]
    with pytest.raises(ConnectionError, match="changed between two pages"):
        scenarios.download("2007Q4")


@pytest.mark.parametrize(
    ("what", "faults", "cause"),
    [
        ("2007Q4", [saying(6)] * 4, "announced 6 rows for 2007Q4, but sent 5"),
        ("2007Q4", [saying(1)], "announced 1 rows for 2007Q4, but sent 2"),
        ("2007Q4", [holding()] * 2, "but sent 0"),
        ("2007Q4", [None, saying(6)], "changed between two pages"),
        ("2007Q4", [holding(*BANKS[5:10])], "not banks' accounts for 2007Q4"),
        ("failures", [lambda _: {"meta": {"total": 0}, "data": []}], "no failures"),
    ],
)
def test_an_answer_that_does_not_add_up_is_refused(server, what, faults, cause):
    server.faults = list(faults)
    with pytest.raises(ConnectionError, match=cause):
        scenarios.download(what)
    assert files() == []


@pytest.mark.parametrize("what", ["2009Q1", "2007Q4:2009Q1"])
def test_a_date_not_yet_published_is_found_at_once(server, what):
    with pytest.raises(InputError, match="not published figures for 2009Q1"):
        scenarios.download(what)
    assert (len(server.queries), files()) == (1, [])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"what": "latest"}, "such as 2025Q4"),
        ({"what": "2007Q4:"}, "such as 2025Q4"),
        ({"what": "2007-11-30"}, "try 2007Q4"),
        ({"what": "2008Q4:2007Q4"}, "backwards"),
        ({"what": "failures", "year_ends": True}, "range of dates"),
        ({"out": "banks.xlsx"}, r"\.csv or \.parquet"),
        ({"out": "mine.csv"}, "exists already"),
        ({"out": "mine.csv/banks.csv"}, "cannot write"),
        ({"timeout": 0}, "timeout"),
        *(({"api": api}, "an address such as") for api in ("", "127.0.0.1", "file:mine.csv", "http://127.0.0.1:port")),
    ],
)
def test_bad_input_is_refused_before_any_request(server, arguments, cause):
    Path("mine.csv").write_text("mine")
    with pytest.raises(InputError, match=cause):
        scenarios.download(**{"what": "2007Q4"} | arguments)
    assert (server.queries, files(), Path("mine.csv").read_text()) == ([], ["mine.csv"], "mine")


def test_a_file_made_during_the_download_is_kept(server):
    server.faults = [lambda answer: Path("banks.csv").write_text("mine") and answer]
    with pytest.raises(InputError, match="exists already"):
        scenarios.download("2007Q4", "banks.csv")
    assert (files(), Path("banks.csv").read_text()) == (["banks.csv"], "mine")


def test_a_full_disk_leaves_no_file(monkeypatch):
    def write_half(table, path, index):
        path.write_text("CERT,")
        raise OSError("No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", write_half)
    with pytest.raises(OSError, match="No space"):
        scenarios.download("2007Q4")
    assert files() == []


@pytest.mark.parametrize(("endpoint", "fields"), [("financials", FDIC_FIELDS), ("failures", module.FAILURE_FIELDS)])
def test_the_fdic_defines_every_field(endpoint, fields):
    definitions = data_file(f"fdic_api_fields_{endpoint}.yaml").read_text("utf-8")
    assert set(fields) <= set(re.findall(r"^ {6}(\w+):", definitions, re.MULTILINE))
    assert len(set(fields)) == len(fields) <= 250


@pytest.mark.parametrize(
    ("what", "name", "read"),
    [("2021Q4", "fdic_2021q4_maturities.csv", read_banks), ("failures", "fdic_failures_1980_2024.csv", read_failures)],
)
def test_real_rows_read_as_they_do_from_the_fdics_own_file(server, what, name, read):
    table = pd.read_csv(data_file(name), dtype={"REPDTE": str}).rename(columns={"NAMEFULL": "NAME"})
    rows = json.loads(table.to_json(orient="records"))
    server.rows, server.page_rows = dict.fromkeys(server.rows, rows), 3000
    pd.testing.assert_frame_equal(read(scenarios.download(what)).table, read(data_file(name)).table)


def test_no_other_module_imports_a_network_library():
    network = {"urllib", "urllib3", "http", "socket", "socketserver", "ssl", "ftplib", "smtplib", "xmlrpc", "asyncio"}
    network |= {"requests", "httpx", "aiohttp", "fsspec", "websockets", "webbrowser", "uvicorn"}
    users = set()
    for package in ("policies", "regulators", "abm", "scenarios", "bankabm"):
        for path in [*ROOT.glob(f"{package}/**/*.py"), *ROOT.glob(f"{package}.py")]:
            for node in ast.walk(ast.parse(path.read_bytes())):
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
                names += [node.module or ""] if isinstance(node, ast.ImportFrom) else []
                if network & {name.partition(".")[0] for name in names}:
                    users.add(path.relative_to(ROOT).as_posix())
    assert {user for user in users if not user.startswith("bankabm/dashboard/")} == {"scenarios/data/download.py"}
