"""The same data gives the same banks however it was saved, and a broken file gives one message."""

import csv
import datetime as dt
import gzip
import io
import json
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from policies.errors import InputError
from scenarios import load_scenario, run
from scenarios.data import tables
from scenarios.data.banks import read_banks
from scenarios.data.formats import layout
from tests.helpers import small

CSV = """id,name,date,assets,equity
14,Crédit Sud,2019-03-31,1234567.5,1.234
1046,"B, Inc.",2019-03-31,2000,-16
"""
FRAME = pd.read_csv(io.StringIO(CSV), parse_dates=["date"])
GERMAN = """ID;Name;Date;Assets;Equity
14;Crédit Sud;31.03.2019;1.234.567,5;1,234
1.046;B, Inc.;31.03.2019;2.000;16-
"""
HEADER, FIRST, SECOND = CSV.splitlines()


def assert_is_the_sample(path, **options):
    banks = read_banks(path, **options)
    assert banks.table[["bank_id", "name", "assets", "equity"]].to_numpy().tolist() == [
        [14, "Crédit Sud", 1234567.5, 1.234],
        [1046, "B, Inc.", 2000, -16],
    ]
    assert banks.date == dt.date(2019, 3, 31)


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def archive(name, content):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr(name, content)
    return saved.getvalue()


TEXTS = {
    "plain": CSV,
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no final newline": CSV.rstrip(),
    "german": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "tabs": FRAME.to_csv(sep="\t"),
    "bars": FRAME.to_csv(sep="|"),
    "index": FRAME.to_csv(),
    "titles": '"Banks" by assets, 2019\n\nSource:,FDIC\n' + CSV,
    "empty rows": f"{HEADER}\n\n{FIRST}\n  \n{SECOND}\n,,,,\n",
    "trailing separators": CSV.replace("\n", ",\n"),
    "spaces": CSV.replace(",2", " , 2").replace(',"', ', "'),
    "headers": CSV.replace(HEADER, ' ID ,Bank Name\xa0,Report_Date,"Total\nAssets ($000)",EQUITY in thousands'),
    "same column twice": FRAME.iloc[:, [0, 1, 2, 3, 4, 0]].to_csv(),
    "units row": f"{HEADER}\n,,,USD,USD\n{FIRST}\n{SECOND}\n",
    "footnote": CSV + "Source: annual reports",
    "separate accents": CSV.replace("é", "e\u0301"),
    "fence": f"```csv\n{CSV}```\n",
    "json lines": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    "json under a key": json.dumps({"banks": FRAME.astype({"date": str}).to_dict("records")}),
    "json lists": json.dumps(FRAME.astype({"date": str}).to_dict("list")),
    **{f"json {o}": FRAME.to_json(orient=o, date_format="iso") for o in ("records", "columns", "split", "table")},
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_forms(write, form):
    assert_is_the_sample(write(TEXTS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("form", ["plain", "json records"])
def test_encodings(write, form, encoding):
    assert_is_the_sample(write(TEXTS[form], encoding=encoding))


def test_a_stray_byte_in_utf8(write):
    banks = read_banks(write("name,assets,equity\né,9,1\n".encode() + "ü,8,1\n".encode("cp1252")))
    assert banks.table["name"].tolist() == ["é", "ü"]


@pytest.mark.parametrize(("name", "encoding"), [("Сбербанк", "cp1251"), ("中国银行", "gbk"), ("みずほ", "cp932")])
def test_another_code_page_must_be_named_where_it_matters(write, name, encoding):
    path = write(f"name,assets,equity\n{name},9,1\n", encoding=encoding)
    with pytest.raises(InputError, match=r"row 2.*--set encoding="):
        read_banks(path)
    assert read_banks(path, encoding=encoding).table["name"][0] == name
    assert read_banks(write(f"city,assets,equity\n{name},9,1\n", encoding=encoding)).table["assets"][0] == 9


@pytest.mark.parametrize("encoding", ["klingon", "hex", "unicode_escape", "ascii", "\0"])
def test_a_wrong_encoding(write, encoding):
    with pytest.raises(InputError, match="encoding"):
        read_banks(write(CSV), encoding=encoding)


@pytest.mark.parametrize("decimal", [None, ","])
def test_stored_numbers_ignore_the_decimal_mark(write, decimal):
    rows = [["Title"], [], list(FRAME), *FRAME.to_numpy().tolist()]
    assert_is_the_sample(write(workbook(notes=[["assets"]], data=rows)), decimal=decimal)
    assert_is_the_sample(write(TEXTS["json records"]), decimal=decimal)
    typed = FRAME.astype({"name": "category", "equity": "float32", "id": float}).set_index("id")
    assert_is_the_sample(write(typed.to_parquet()), decimal=decimal)


def test_workbook_cells_of_text_and_percentages(tmp_path):
    book = openpyxl.Workbook()
    for row in (["ASSET", "EQ", "ROA"], ["1.000,5", 1.234, 0.0125]):
        book.active.append(row)
    book.active["C2"].number_format = "0.00%"
    book.save(tmp_path / "banks.xlsx")
    bank = read_banks(tmp_path / "banks.xlsx").table.iloc[0]
    assert (bank["assets"], bank["equity"], bank["return_on_assets"]) == (1000.5, 1.234, 0.0125)


def test_a_second_table_in_a_workbook_is_reported(write):
    banks = read_banks(write(workbook(a=[["assets", "equity"], [9, 1]], b=[["assets", "equity"], [8, 1]])))
    assert banks.table["assets"].tolist() == [9]
    assert "only 'a' was read" in banks.notes[0]


@pytest.mark.parametrize("columns", [{"loans": "Lendng"}, {"equity": ["equity", "Lendng"]}])
def test_a_workbook_must_have_the_headers_that_columns_names(write, columns):
    with pytest.raises(InputError, match=r"no such column\. Did you mean 'Lending'"):
        read_banks(write(workbook(a=[["assets", "equity", "Lending"], [9, 1, 5]])), columns=columns)


def test_rows_are_numbered_as_lines_of_the_file(write):
    banks = read_banks(write('Title\n\nname,assets,equity\n"A\nB",9,1\n\nC,,1\n'))
    assert "row 7 'C'" in banks.notes[0]


BROKEN = {
    "empty": (b"", "empty"),
    "only a mark": (b"\xef\xbb\xbf\n", "empty"),
    "header only": (HEADER, "no rows"),
    "junk": (bytes(range(256)), "binary.*save the table as CSV"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old \.xls"),
    "web page": ("<!DOCTYPE html><html>", "web page"),
    "no column": ("name,assets,equty\nA,9,1\n", "no equity column.*Found: 'name', 'assets', 'equty'"),
    "two columns": ("assets,equity,Assets\n9,1,8\n", "two columns headed 'assets' differ"),
    "unquoted thousands": ("id,assets,equity\n1,1,000,50\n", "row 2 has 4 cells"),
    "open quote": ('name,assets,equity\n"A,9,1\n"B",8,1\n', "row 2 has a quotation mark"),
    "cut csv": (CSV[:-7], "cut short"),
    "cut utf-16": (CSV.encode("utf-16")[:-1], "cut short"),
    "cut json": (TEXTS["json records"][:-9], "line 1, column.*cut short"),
    "cut xlsx": (workbook(a=[[1]])[:-99], "cut short"),
    "cut parquet": (FRAME.to_parquet()[:-99], "cut short"),
    "cut gzip": (gzip.compress(CSV.encode())[:-9], "cut short"),
    "cut stata": (b"<stata_dta><header><release>118", "Stata file is damaged"),
    "zip": (archive("banks.csv", CSV), "unpack it"),
    "zip bomb": (archive("xl/workbook.xml", bytes(20_000_000)), "unpacked, the file is too large"),
    "deep json": ("[" * 100_000, "nested too deeply"),
    "long line": ("a," * 1_100_000, "line is too long"),
    "wide": ("a," * 30_000, "too many columns"),
    "long": ("\n" * 5_000_002 + CSV, "too many rows"),
    "no records": ('{"meta": {"total": 0}, "data": []}', "no records"),
    "json of numbers": ("[[1, 2]]", "list of records"),
    "long number": ('[{"assets": ' + "9" * 5000 + "}]", "digits"),
    "half a character": ('[{"assets": 9, "equity": 1, "name": "\\ud800"}]', "half of a character"),
}


@pytest.mark.parametrize("case", BROKEN)
def test_broken_files(write, case):
    content, message = BROKEN[case]
    with pytest.raises(InputError, match=rf"table\.csv: .*{message}"):
        read_banks(write(content))


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_banks(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="a folder"):
        read_banks(tmp_path)


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(tables.MAX_FILE + 1)
    with pytest.raises(InputError, match="the limit is 500 MB"):
        read_banks(tmp_path / "large.csv")


def test_parquet_limits(tmp_path, monkeypatch):
    path, count = tmp_path / "banks.parquet", 20_000
    names = pa.DictionaryArray.from_arrays([0] * count, ["x" * 100_000])
    pq.write_table(pa.table({"name": names, "assets": [9] * count, "equity": [1] * count}), path)
    with pytest.raises(InputError, match="unpacked, the file is too large"):
        read_banks(path)
    monkeypatch.setattr(layout, "MAX_ROWS", count - 1)
    with pytest.raises(InputError, match="too many rows"):
        read_banks(path)


def test_a_file_of_several_batches(write):
    rows = "".join(f"{n},{n + 5},1\n" for n in range(180_000))
    table = read_banks(write("id,assets,equity\n" + rows)).table
    assert len(table) == 180_000
    assert (table["assets"] == table["bank_id"] + 5).all()


@pytest.mark.parametrize("frequency", "DMQ")
def test_pandas_periods(write, frequency):
    assert_is_the_sample(write(FRAME.assign(date=FRAME["date"].dt.to_period(frequency)).to_parquet()))


def test_json_keyed_by_pandas_index(write):
    assert_is_the_sample(write(FRAME.to_json(orient="index", date_format="iso")))


@pytest.mark.parametrize(
    ("shown_as", "ratio", "loans"),
    [
        ('0.00" %"', 0.009, None),
        ("0.00\\%", 0.009, None),
        ("0.0%;(0.0%)", 0.9, None),
        ('0.0%" a year"', 0.9, None),
        ("#,##0_%_)", 0.009, 0.9),
        ('0.0_%;(0.0_%);"-%"', 0.009, 0.9),
    ],
)
def test_only_a_bare_percent_sign_in_a_format_multiplies(tmp_path, shown_as, ratio, loans):
    book = openpyxl.Workbook()
    for row in (["ASSET", "EQ", "ROA", "loans"], [2, 1, 0.9, 0.9]):
        book.active.append(row)
    book.active["C2"].number_format = book.active["D2"].number_format = shown_as
    book.save(tmp_path / "banks.xlsx")
    bank = read_banks(tmp_path / "banks.xlsx").table.iloc[0]
    assert bank["return_on_assets"] == pytest.approx(ratio)
    assert pd.isna(bank["loans"]) if loans is None else bank["loans"] == loans


@pytest.mark.parametrize(
    "header",
    [
        f"{HEADER}\nNumber,Legal name,As of,Sum of all assets,Own funds",
        "cert,name,repdte,asset,eq\nID,Bank,Date,Total assets,Total equity",
        "id,name,date,X1,X2\n,,,Total assets,Total equity",
        ",,,assets,equity\nid,name,date,,",
        f"{HEADER}\n--,----,----,------,------",
        f"{HEADER}\n,,-,-,-",
    ],
)
def test_headers_of_two_rows(write, header):
    text = CSV.replace(HEADER, header)
    assert_is_the_sample(write(text))
    assert_is_the_sample(write(workbook(data=csv.reader(text.splitlines()))))
    assert not any("Left out" in note for note in read_banks(write(text)).notes)


def test_a_row_of_units_counts(write):
    assert read_banks(write("assets,equity\n€m,€m\n9,1\n")).unit == (1e6, "€")
    with pytest.raises(InputError, match="one unit"):
        read_banks(write("assets,equity\n€bn,€m\n9,1\n"))


def test_amounts_with_their_currency_are_no_descriptions(write):
    assert read_banks(write("assets,equity\nUSD 90,USD 8\n")).table["assets"].tolist() == [90]


def test_a_header_too_far_down_names_the_limit(write):
    with pytest.raises(InputError, match="within the first 101 rows"):
        read_banks(write("a,b\n" * 101 + CSV))


def test_reserves_beside_ample_capital_only_get_a_note(write):
    banks = read_banks(write("assets,capital,reserves\n1000,90,50\n"))
    assert banks.table["equity"].tolist() == [90]
    assert "only part of equity" in banks.notes[0]


@pytest.mark.parametrize("content", [CSV.encode(), GERMAN.encode("utf-16"), FRAME.to_parquet()], ids=len)
def test_gzip(write, content):
    assert_is_the_sample(write(gzip.compress(content)))


def test_gzip_has_the_same_limit(write, monkeypatch):
    monkeypatch.setattr(tables, "MAX_FILE", 1000)
    with pytest.raises(InputError, match="unpacked, the file is too large"):
        read_banks(write(gzip.compress(bytes(2000))))


@pytest.mark.parametrize("version", [114, 118])
@pytest.mark.parametrize("period", ["td", "tm", "tq"])
def test_stata(tmp_path, version, period):
    frame = FRAME.astype({"name": "category"})
    frame.to_stata(tmp_path / "banks.dta", version=version, convert_dates={"date": period})
    assert_is_the_sample(tmp_path / "banks.dta")


@pytest.mark.parametrize("coding", ["DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY"])
def test_parquet_version_2(write, coding):
    options = {"use_dictionary": False, "data_page_version": "2.0", "column_encoding": {"name": coding}}
    assert_is_the_sample(write(FRAME.to_parquet(**options)))


def test_parquet_parts_are_in_order_and_may_differ_in_type(tmp_path):
    FRAME[:1].to_parquet(tmp_path / "part.2.parquet")
    FRAME[1:].astype({"assets": int, "equity": int}).to_parquet(tmp_path / "part.10.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert_is_the_sample(tmp_path, decimal=",")
    FRAME[["id"]].to_parquet(tmp_path / "other.parquet")
    with pytest.raises(InputError, match=r"other\.parquet: there is no assets column"):
        read_banks(tmp_path)


def test_the_folders_of_parquet_parts_are_columns(tmp_path):
    earlier = FRAME.assign(date=pd.Timestamp(2018, 12, 31), assets=5000.0)
    pd.concat([FRAME, earlier], ignore_index=True).to_parquet(tmp_path, partition_cols=["date", "name"])
    assert read_banks(tmp_path).table.set_index("name")["assets"].to_dict() == {
        "B, Inc.": 2000,
        "Crédit Sud": 1234567.5,
    }


@pytest.mark.simulates
@pytest.mark.parametrize(("name", "options"), [("parts", {"partition_cols": ["date"]}), ("banks.csv.gz", None)])
def test_a_run_keeps_a_copy_of_parts_and_archives(tmp_path, name, options):
    frame, path = FRAME.assign(equity=FRAME["assets"] / 10), tmp_path / name
    frame.to_parquet(path, **options) if options else frame.to_csv(path)
    run(small(calibrate=False, years=0.25, replications=1).with_banks(path), out=tmp_path / "run", report=False)
    copy = load_scenario(tmp_path / "run" / "scenario.toml").banks[0].file
    assert copy.startswith(str(tmp_path / "run"))
    assert read_banks(copy).table["assets"].tolist() == [1234567.5, 2000]
