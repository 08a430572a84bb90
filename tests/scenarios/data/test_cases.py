"""Small files in layouts that people really use, each with its right result."""

import datetime as dt
from pathlib import Path

import pytest

from policies.errors import InputError
from scenarios.data.banks import read_banks
from scenarios.data.edges import read_edges
from scenarios.data.failures import failures_among

CASES = Path(__file__).parent / "cases"


@pytest.mark.parametrize(
    ("name", "ids", "assets", "equity"),
    [
        ("banks_cert_id.csv", [3, 2, 501, 502], 7500, 640),
        ("banks_index_from_zero.csv", [0, 1, 2, 3], 7500, 640),
        ("banks_liabilities_no_equity.csv", [1, 2, 3], 7000, 580),
        ("banks_local_unit.csv", [1, 2], 3000, 280),
        ("banks_rssd_id.csv", [3, 1, 4, 2], 7500, 640),
        ("ffiec_bulk_rcfd_rcon.txt", [3, 2, 501, 502], 7500, 640),
        ("ffiec_two_headers_panel.txt", [3, 2, 502], 3500, 340),
        ("fr_y9c_caret.txt", [9001, 9002, 9003], 7000, 580),
    ],
)
def test_bank_files(name, ids, assets, equity):
    table = read_banks(CASES / name).table
    assert (table["bank_id"].tolist(), table["assets"].sum(), table["equity"].sum()) == (ids, assets, equity)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("banks_share_capital.csv", r"only part of equity.*equity=\[\"Capital\", \"Reserves & Surplus\"\]"),
        ("banks_interbank_only.csv", "no equity column, and assets less liabilities is not"),
        ("eba_long.csv", "one row for each bank.*Found: 'LEI_Code'"),
    ],
)
def test_refused_bank_files(name, message):
    with pytest.raises(InputError, match=message):
        read_banks(CASES / name)


def test_the_advice_on_share_capital_works():
    columns = {"equity": ["Capital", "Reserves & Surplus"]}
    assert read_banks(CASES / "banks_share_capital.csv", columns=columns).table["equity"].sum() == 580


def test_equity_from_liabilities_is_reported():
    assert "total_assets less total_liabilities" in read_banks(CASES / "banks_liabilities_no_equity.csv").notes[0]


@pytest.mark.parametrize(
    ("name", "banks", "links"),
    [
        ("edges_index_from_zero.csv", "banks_index_from_zero.csv", [(2000, 4000, 50), (4000, 500, 40)]),
        ("edges_weights_header.csv", "banks_reference.csv", [(1000, 2000, 50), (2000, 4000, 40)]),
        ("exposure_matrix.csv", "banks_reference.csv", [(1000, 2000, 50), (2000, 4000, 40), (4000, 1000, 30)]),
    ],
)
def test_networks(name, banks, links):
    file = read_banks(CASES / banks)
    edges, assets = read_edges(CASES / name, file.table, file.unit, [file]), file.table["assets"].to_numpy()
    assert list(zip(assets[edges.lender], assets[edges.borrower], edges.amount, strict=True)) == links
    assert any("lend to the columns" in note for note in edges.notes) == ("matrix" in name)


@pytest.mark.parametrize("name", ["failures_serial_id.csv", "failures_cost_millions.csv"])
def test_failure_lists(name):
    table = failures_among(read_banks(CASES / "banks_reference.csv"), CASES / name).table
    assert table["bank_id"].tolist() == [501, 502]
    assert (table["cost"] / table["assets"]).round(3).tolist() == [0.231, 0.25]


def test_tier_1_from_the_leverage_ratio():
    table = read_banks(CASES / "leverage_ratio_only.csv").table
    assert (table["tier1"] / table["assets"]).tolist() == pytest.approx([0.095, 0.112, 0.09])


def test_tier_1_in_another_unit():
    banks = read_banks(CASES / "tier1_other_unit.csv")
    assert "tier1" not in banks.table and banks.table["risk_weighted_assets"].isna().all()
    assert [note.split(",")[0] for note in banks.notes[:2]] == ["Set tier1_capital aside", "Set rwa aside"]


def test_income_is_not_scaled_from_a_quarters_first_day():
    banks = read_banks(CASES / "quarter_starts.csv")
    assert "provisions" not in banks.table and banks.table["return_on_assets"].isna().all()
    assert any(note.startswith("Set netinc aside") and "such as 2024Q1" in note for note in banks.notes)


def test_year_and_qtr():
    banks = read_banks(CASES / "year_and_qtr.csv")
    assert (banks.date, banks.table["return_on_assets"].tolist()) == (dt.date(2024, 3, 31), [0.01] * 3)


PORTUGUESE = {"name": "Instituição", "assets": "Ativo Total", "equity": "Patrimônio Líquido"}


@pytest.mark.parametrize(
    ("name", "columns", "count", "assets"),
    [
        ("panel_unknown_date.csv", None, 2, 1_500_000),
        ("group_subtotals.csv", PORTUGUESE, 4, 2_400_000),
        ("group_subtotals.csv", PORTUGUESE | {"id": "Código", "date": "Data"}, 4, 2_400_000),
        ("duckdb_v2.parquet", None, 3, 1_580_750),
        ("banks.dta", None, 3, 1_580_000),
        ("parts.parquet", None, 3, 1_580_000),
        ("stockholders_equity.csv", None, 2, 1500),
    ],
)
def test_named_banks_and_their_assets(name, columns, count, assets):
    table = read_banks(CASES / name, columns=columns).table
    assert (len(table), (table["name"] != "").sum(), table["assets"].sum()) == (count, count, assets)


def test_a_holding_companys_repos():
    table = read_banks(CASES / "y9c_repos.csv").table
    assert table[["reverse_repos", "repos"]].to_numpy().tolist() == [[900_000, 800_000], [5100, 7000]]


def test_a_matrix_from_zero_is_not_shifted():
    file = read_banks(CASES / "banks_no_ids.csv")
    with pytest.raises(InputError, match=r"'0' in row 2 is an unknown bank.*count from 1"):
        read_edges(CASES / "matrix_from_zero.csv", file.table, files=[file])


def test_a_matrix_from_r():
    file = read_banks(CASES / "banks_no_ids.csv")
    edges = read_edges(CASES / "matrix_from_r.csv", file.table, files=[file])
    assert (len(edges.amount), edges.amount.sum()) == (7, 28)
    assert (edges.lender[0], edges.borrower[0], edges.amount[0]) == (0, 1, 12)


def test_a_cost_with_its_year():
    listed = failures_among(read_banks(CASES / "banks.csv"), CASES / "loss_column_with_year.csv")
    assert listed.table["cost"].tolist() == [21_000]


def test_the_fdic_puts_the_month_first():
    listed = failures_among(read_banks(CASES / "banks.csv"), CASES / "fdic_faildate.csv")
    assert listed.table["date"].astype(str).tolist() == ["2009-03-06", "2009-05-01"]
