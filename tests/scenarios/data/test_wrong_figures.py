"""Files that could give a wrong figure without anyone noticing."""

import pandas as pd
import pytest

from policies.errors import InputError
from scenarios.data.banks import read_banks
from scenarios.data.edges import read_edges
from scenarios.data.failures import read_failures
from tests.reference import data_file

BANKS = pd.DataFrame({"id": [7, 8, 9], "name": ["A", "B", "C"], "assets": [1000, 2000, 500], "equity": [70, 120, 40]})


def notes(result):
    return " ".join(result.notes)


@pytest.mark.parametrize(
    ("columns", "tier1"),
    [
        ({"Tier 1 leverage ratio (%)": [9, 8, 10]}, [90, 160, 50]),
        ({"leverage_ratio": [0.09, 0.08, 0.1]}, [90, 160, 50]),
        ({"RBC1AAJ": [0.09, 0.08, 0.1]}, [90, 160, 50]),
        ({"RCOA7204": ["9%", "8%", "10%"]}, [90, 160, 50]),
        ({"RBC1AAJ": [9, 8, 10], "AVASSETJ": [900, None, 500]}, [81, 160, 50]),
        ({"RBC1AAJ": [9, 8, 0], "RBCT1J": [77, 0, 0]}, [77, 160, None]),
        ({"RBC1RWAJ": [10, 12, 15], "RWAJT": [800, 1000, 0]}, [80, 120, None]),
        ({"RBC1RWAJ": [10, 12, 15]}, [None] * 3),
        ({"leverage_ratio": [14.3, 16.7, 12.5]}, [None] * 3),
        ({"tier1": [0.07, 110, 38]}, [0.07, 110, 38]),
    ],
)
def test_tier_1_is_derived_or_book_equity_is_admitted(columns, tier1):
    banks = read_banks(BANKS.assign(**columns))
    found = banks.table.reindex(columns=["tier1"])["tier1"]
    assert found.tolist() == pytest.approx(pd.Series(tier1, dtype=float).tolist(), nan_ok=True)
    assert ("capital is book equity" in notes(banks)) == (None in tier1)


def test_only_a_bank_without_capital_is_said_to_be_closed():
    said = notes(read_banks(BANKS.assign(equity=[-5, -5, 40], tier1=[90, None, -2])))
    assert "negative equity, for the regulator to close (row 2 'B')" in said
    assert "negative Tier 1 capital, for the regulator to close (row 3 'C')" in said
    assert "positive Tier 1, which counts as capital (row 1 'A')" in said


@pytest.mark.parametrize("factor", [1000, 0.001])
@pytest.mark.parametrize(
    ("field", "share"),
    [("deposits", 0.8), ("loans", 0.6), ("securities", 0.2), ("construction_loans", 0.04), ("problem_loans", 0.004)],
)
def test_an_amount_in_another_unit_is_set_aside(field, share, factor):
    banks = read_banks(BANKS.assign(**{field: BANKS["assets"] * share * factor}))
    assert banks.table.reindex(columns=[field]).isna().all(axis=None)
    assert f"Set {field} aside" in banks.notes[0]


def test_naming_a_column_confirms_it():
    frame = BANKS.assign(equity=BANKS["equity"] / 1000, loans=1)
    with pytest.raises(InputError, match=r"all banks have equity under 0\.5% of assets.*columns=\{equity="):
        read_banks(frame)
    for options in ({"columns": {"equity": "equity", "loans": "loans"}}, {"as_released": True}):
        assert read_banks(frame, **options).table.loc[0, ["equity", "loans"]].tolist() == [0.07, 1]


@pytest.mark.parametrize("name", ["fdic_2021q4_maturities.csv", "ffiec_call_bulk_12312019.zip"])
def test_real_amounts_are_usual(name):
    assert "one unit" not in notes(read_banks(data_file(name)))


@pytest.mark.parametrize(
    ("columns", "earnings", "whole_year"),
    [
        ({"date": 2024, "quarter": "Q2"}, 0.02, False),
        ({"yr": 2024, "qtr": "2.0"}, 0.02, False),
        ({"date": "2024-06-28"}, 0.02, False),
        ({"year": 2024}, 0.01, True),
    ],
)
def test_income_from_january(columns, earnings, whole_year):
    banks = read_banks(BANKS.assign(netinc=BANKS["assets"] / 100, **columns))
    assert banks.table["return_on_assets"].tolist() == pytest.approx([earnings] * 3)
    assert ("taken to cover a whole year" in notes(banks)) == whole_year


def two_kinds(first, second):
    rows = pd.concat([BANKS[:2].assign(stand=first, assets=[1100, 2100]), BANKS.assign(stand=second)])
    return rows.assign(staff=range(5)).reset_index(drop=True)


@pytest.mark.parametrize("dropped", [[], ["id"]])
def test_dates_under_an_unknown_header_are_found(write, dropped):
    path = write(two_kinds("31.12.2023", "31.12.2008").drop(columns=dropped).to_csv(index=False))
    with pytest.raises(InputError, match=r"repeat in rows that 'stand' tells apart.*date=\"stand\""):
        read_banks(path)
    assert read_banks(path, columns={"date": "stand"}).table["assets"].tolist() == [1100, 2100]


def test_rows_of_two_kinds_are_refused_but_namesakes_are_not():
    with pytest.raises(InputError, match="'stand' tells apart"):
        read_banks(two_kinds("group", "solo"))
    assert len(read_banks(two_kinds("Ohio", "Iowa").drop(columns="id")).table) == 5


def test_loans_of_two_dates_are_not_added(write):
    with pytest.raises(InputError, match=r"'when' tells apart.*head it `date`"):
        read_edges(write("when,from,to,amount\n2018,7,8,5\n2019,7,8,6\n"), read_banks(BANKS).table)


@pytest.mark.parametrize(
    "rows",
    [
        "7,A,1000,70\n8,B,2000,120\n,North,3000,190\n9,C,500,40\n,South,500,40\n",
        ",North,3000,190\n7,A,1000,70\n8,B,2000,120\n,South,500,40\n9,C,500,40\n",
        "7,A,1000,70\n8,B,2000,120\n9,C,500,40\n,Sistema,3500,230\n",
        "7,A,1000,70\n8,B,2000,120\n9,C,500,40\n,State,1500,110\n,Private,2000,120\n,Listed,3000,190\n",
        "7,A,1000,70\n8,B,2000,120\n9,C,500,40\n,Total,3500,230\n,of which state,1500,110\n",
    ],
)
def test_sums_without_an_id_are_no_banks(write, rows):
    assert read_banks(write(f"id,name,assets,equity\n{rows}")).table["name"].tolist() == ["A", "B", "C"]


def test_a_last_bank_without_an_id_is_kept_and_doubted(write):
    banks = read_banks(write(BANKS.to_csv(index=False) + ",New Bank,300,30\n"))
    assert len(banks.table) == 4
    assert "no id, below the banks that have one: remove any that is a total (row 5 'New Bank')" in notes(banks)


@pytest.mark.parametrize(
    ("items", "field", "value"),
    [
        ({"BHCK5525": 4, "BHCK5526": 10}, "problem_loans", 14),
        ({"BHCK5525": 4, "BHCK5526": 10, "BHCK3506": 1, "BHCK3507": 2}, "problem_loans", 11),
        ({"BHCK5524": 6}, "past_due_loans", 6),
        ({"BHDM1797": 10, "BHDM5367": 20, "BHDM5368": 5}, "home_loans", 35),
        ({"BHDM1460": 9}, "multifamily_loans", 9),
        ({"BHDM1766": 50, "BHCK1763": 60, "BHCK1764": 10}, "business_loans", 70),
        ({"BHDM6631": 100, "BHDM6636": 300}, "deposits", 400),
    ],
)
def test_holding_companies_items(items, field, value):
    assert read_banks(BANKS.assign(**items)).table[field].tolist() == [value] * 3


def test_rs_headers_for_numbers(write):
    edges = read_edges(write('"","X9","X7"\n"7",5,0\n"9",0,0\n'), read_banks(BANKS).table)
    assert (edges.lender.tolist(), edges.borrower.tolist()) == ([0], [2])


@pytest.mark.parametrize(
    ("header", "is_cost"), [("Estimated Loss as of 12/31/2023", True), ("cost_2015", True), ("Loss share 2015", False)]
)
def test_dated_costs(write, header, is_cost):
    assert read_failures(write(f"cert,date,{header}\n7,2009-01-02,5\n")).table["cost"].eq(5).all() == is_cost
