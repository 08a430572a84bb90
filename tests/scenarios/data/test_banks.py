import datetime as dt
import json

import numpy as np
import pytest

from policies.errors import InputError
from scenarios.data.banks import read_banks
from scenarios.data.numbers import MAX_ID
from tests.reference import data_file


def says(result, *phrases):
    return any(all(phrase in note for phrase in phrases) for note in result.notes)


def test_the_2019_file():
    banks = read_banks(data_file("fdic_sdi_20190331_assets_liabilities.csv"))
    assert (len(banks.table), banks.table["assets"].sum()) == (5362, 18_089_973_805)
    assert (banks.date, banks.numbered) == (dt.date(2019, 3, 31), True)
    first = banks.table.iloc[0]
    assert (first["bank_id"], first["equity"], first["risk_weighted_assets"]) == (4829, 52954, 245910)
    assert first["insured_deposits"] == pytest.approx(329160 * 0.694686515662826)
    assert says(banks, "9 rows of foreign branches")


def test_the_2007_file():
    banks = read_banks(data_file("us_banks_2007q4_even.csv"))
    assert (len(banks.table), banks.date) == (3793, dt.date(2007, 12, 31))
    assert banks.table["deposits"].isna().all()
    assert banks.table["real_estate_loans"].notna().all()
    assert says(banks, "deposits are all liabilities")


def test_assets_and_equity_are_enough(write):
    banks = read_banks(write("assets,equity\n100,10\n100,10\n"))
    assert banks.table["bank_id"].tolist() == [1, 2]
    assert banks.table["bank_id"].dtype == np.int64
    assert banks.table["name"].tolist() == ["", ""]
    assert banks.table.loc[:, "deposits":].isna().all(axis=None)
    assert (banks.date, banks.numbered, len(banks.notes)) == (None, False, 2)
    assert banks.notes[0] == "Columns used: assets, equity."
    assert says(banks, "75% of deposits", "all liabilities", "65% of assets", "risk weights", "1% of assets")


def test_every_fdic_field(write):
    header = "CERT,NAME,ASSET,EQ,EQTOT,DEP,DEPINS,LNLSNET,LNLSGR,LNRE,LNRECONS,LNCI,LNCON,SC,CHBAL,RWAJT,ROA"
    banks = read_banks(write(f"{header}\n7,A,1000,90,95,800,600,690,700,400,50,200,30,150,60,720,0.05\n"))
    note, assumed = banks.notes
    assert assumed == "Assumed where the file does not say: capital is book equity, not Tier 1."
    assert "equity = EQTOT" in note and note.endswith("Not used: LNLSNET.")
    assert banks.table.iloc[0].to_dict() == {
        "bank_id": 7,
        "name": "A",
        "code": "",
        "assets": 1000,
        "equity": 95,
        "deposits": 800,
        "insured_deposits": 600,
        "loans": 700,
        "real_estate_loans": 400,
        "construction_loans": 50,
        "business_loans": 200,
        "consumer_loans": 30,
        "securities": 150,
        "cash": 60,
        "risk_weighted_assets": 720,
        "return_on_assets": 0.0005,
    }


@pytest.mark.parametrize(
    ("headers", "cells", "field", "value"),
    [
        ("dep,iddepinr", "800,0.5", "insured_deposits", 4),
        ("dep,depunins", "800,300", "insured_deposits", 500),
        ("dep,depdom,depunins", "800,700,300", "insured_deposits", 400),
        ("dep,depins", "800,803", "insured_deposits", 800),
        ("deposits,insured_share", "800,0.5", "insured_deposits", 400),
        ("deposits,insured_share", "800,50", "insured_deposits", 400),
        ("deposits,Insured (%)", "800,1", "insured_deposits", 8),
        ("insured_share", "50%", "insured_deposits", 450),
        ("roa", "1.2", "return_on_assets", 0.012),
        ("roa", "0.012", "return_on_assets", 0.012),
        ("roa", "0.05%", "return_on_assets", 0.0005),
        ("repdte,netinc", "20190331,3", "return_on_assets", 0.012),
        ("repdte,netinc", "20190930,9", "return_on_assets", 0.012),
        ("repdte,netincq", "20190930,3", "return_on_assets", 0.012),
        ("date,net income", "20190331,12", "return_on_assets", 0.012),
        ("rwajt", "0", "risk_weighted_assets", np.nan),
        ("loans", "0", "loans", 0),
        ("loans", "65%", "loans", np.nan),
    ],
)
def test_derived_fields(write, headers, cells, field, value):
    banks = read_banks(write(f"assets,equity,{headers}\n1000,100,{cells}\n"))
    assert banks.table[field][0] == pytest.approx(value, nan_ok=True)


def test_bank_equity_stands_in_for_blank_total_equity(write):
    assert read_banks(write("asset,eq,eqtot\n100,8,9\n100,7,\n")).table["equity"].tolist() == [9, 7]


def test_unusable_rows_are_counted_and_explained(write):
    rows = "A,100,10\nB,,1\nC,abc,1\nD,0,0\nE,5,n/a\nF,5,#REF!\nG,5,6\nH,50,-2\nI,inf,1\nTotal,160,15\n"
    banks = read_banks(write("name,assets,equity\n" + rows))
    assert banks.table[["name", "equity"]].to_numpy().tolist() == [["A", 10], ["H", -2]]
    assert says(banks, "1 row with blank assets", "row 3 'B'")
    assert says(banks, "2 rows with assets that are not a number", "row 4 'abc'")
    assert says(banks, "zero or negative assets", "row 5")
    assert says(banks, "blank equity", "row 6")
    assert says(banks, "equity that is not a number", "#REF!")
    assert says(banks, "equity above assets", "row 8")
    assert says(banks, "negative equity", "row 9 'H'")
    assert says(banks, "total", "row 11")


def test_an_unlabelled_sum_is_no_bank(write):
    assert read_banks(write("name,assets,equity\nA,100,10\nB,50,4\n,150,14\n")).table["name"].tolist() == ["A", "B"]


def test_no_usable_row_is_an_error(write):
    with pytest.raises(InputError, match=r"no row holds a usable bank.*equity above assets"):
        read_banks(write("assets,equity\n10,100\n"))


def test_bad_optional_cells_become_blanks(write):
    banks = read_banks(write("assets,equity,loans\n100,9,60\n100,9,\n100,9,-1\n100,9,6000\n100,9,ca. 5\n"))
    assert banks.table["loans"].notna().tolist() == [True, False, False, False, False]
    assert says(banks, "loans as blank in 2 rows", "out of range")
    assert says(banks, "loans as blank in 1 row", "'ca. 5'")
    assert says(banks, "65% of assets (4 banks")


def test_units_that_disagree(write):
    with pytest.raises(InputError, match="one unit"):
        read_banks(write("Assets ($bn),Equity ($m)\n1000,100\n"))
    with pytest.raises(InputError, match="no equity column"):
        read_banks(write("Assets,Equity (%)\n1000,10\n"))
    assert says(read_banks(write("assets,equity\n1000,0.1\n")), "one unit")


def test_repeated_ids(write):
    banks = read_banks(write("id,assets,equity\n1,100,10\n2,50,5\n1,100,10\n2,60,6\n3,70,7\n"))
    assert banks.table[["bank_id", "assets"]].to_numpy().tolist() == [[1, 100], [2, 60], [3, 70]]
    assert says(banks, "exactly", "row 4")
    assert says(banks, "the last is used", "row 3")


def test_equal_names_without_ids_are_different_banks(write):
    banks = read_banks(write("name,assets,equity\nFirst,100,10\nFirst,50,5\nFirst,50,5\n"))
    assert banks.table["assets"].tolist() == [100, 50]
    assert says(banks, "exactly", "row 4")


def test_text_ids_serve_as_names(write):
    banks = read_banks(write("lei,name,assets,equity\n52X,,100,10\n77Y,B,50,5\n52X,,90,9\n"))
    assert banks.table[["bank_id", "name", "assets"]].to_numpy().tolist() == [[2, "B", 50], [3, "52X", 90]]
    assert not banks.numbered


def test_a_bank_without_an_id_gets_an_unused_one(write):
    banks = read_banks(write(f"cert,assets,equity\n5,100,10\n,50,5\n{MAX_ID - 3},70,7\n"))
    assert banks.table["bank_id"].tolist() == [5, MAX_ID - 2, MAX_ID - 3]
    assert banks.numbered
    assert says(banks, "no whole-number id", "row 3")


def test_several_dates(write):
    path = write("cert,repdte,asset,eq\n1,3/31/2019,110,11\n1,12/31/2018,100,10\n2,12/31/2018,5,1\n3,,5,1\n")
    latest, earlier = read_banks(path), read_banks(path, date="2018Q4")
    assert (latest.table["assets"].tolist(), latest.date) == ([110], dt.date(2019, 3, 31))
    assert says(latest, "2 dates", "the latest, 2019-03-31", "--set date=")
    assert says(latest, "blank or unreadable date", "row 5")
    assert (earlier.table["assets"].tolist(), earlier.date) == ([100, 5], dt.date(2018, 12, 31))
    with pytest.raises(InputError, match="Choose from: 2019-03-31, 2018-12-31"):
        read_banks(path, date="2017-12-31")


def test_year_and_quarter_columns(write):
    banks = read_banks(write("year,quarter,assets,equity\n2019,2,110,11\n2019,1,100,10\n"))
    assert (banks.table["assets"].tolist(), banks.date) == ([110], dt.date(2019, 6, 30))


def test_the_option_dates_an_undated_file(write):
    assert read_banks(write("assets,equity\n9,1\n"), date="2007-12-31").date == dt.date(2007, 12, 31)


def test_api_pages(write):
    def page(cert):
        record = {"ID": f"{cert}_20230630", "CERT": cert, "REPDTE": "20230630", "ASSET": 100, "EQ": 9}
        return {"meta": {"total": 2}, "data": [{"data": record, "score": 0}], "totals": {"count": 2}}

    assert says(read_banks(write(json.dumps(page(3)))), "partial page", "1 of 2")
    for pages in (json.dumps([page(3), page(4)]), json.dumps(page(3)) + json.dumps(page(4))):
        banks = read_banks(write(pages))
        assert banks.table["bank_id"].tolist() == [3, 4]
        assert not says(banks, "partial page")


THREE = "A,1000,100\nB,2000,180\nC,500,60\n"


@pytest.mark.parametrize(
    "rows",
    [
        *(
            f"{THREE}{label},3500,340\n"
            for label in ("Total (3 banks)", "Industry total", "Total*", "All institutions")
        ),
        f"{THREE}Median,1000,100\n",
        f"{THREE},3501,340\n",
        f"Total of the sample,3500,340\n{THREE}",
        "A,1000,100\nB,2000,180\n,3000,280\nC,500,60\nOK Total,500,60\n,3500,340\n",
    ],
)
def test_totals_and_subtotals_are_no_banks(write, rows):
    assert read_banks(write("name,assets,equity\n" + rows)).table["name"].tolist() == ["A", "B", "C"]


def test_a_bank_may_look_like_a_total(write):
    assert len(read_banks(write(f"name,assets,equity\n{THREE}Total Bank,700,70\n")).table) == 4
    giant = read_banks(write(f"name,assets,equity\n{THREE}Giant,3500,340\n"))
    assert len(giant.table) == 4
    assert says(giant, "as large as all others together", "Giant")
    numbered = "id,name,assets,equity\n1,A,1000,100\n2,B,2000,180\n3,Total,{},280\n"
    assert [len(read_banks(write(numbered.format(assets))).table) for assets in (3000, 900)] == [2, 3]


def test_footnote_marks_and_accounting_zeros(write):
    banks = read_banks(write("name,assets,equity,loans\nA,2000¹,85², $-  \n"))
    assert banks.table.loc[0, ["assets", "equity", "loans"]].tolist() == [2000, 85, 0]


@pytest.mark.parametrize(
    ("header", "early", "late"), [("Quarter End", "2018-12-31", "2019-03-31"), ("year,month", "2019,3", "2019,June")]
)
def test_other_ways_to_date_rows(write, header, early, late):
    text = f"name,{header},assets,equity\nA,{late},110,10\nA,{early},100,10\n"
    assert read_banks(write(text)).table["assets"].tolist() == [110]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,when,assets,equity\nA,1,9,1\nB,1,8,1\nA,2,7,1\nB,2,6,1\n", "every bank's name appears more than once"),
        ("name,date,assets,equity\nA,2019.1,9,1\nA,2019.2,8,1\n", "is no date"),
        ("assets (EUR m),equity (USD m)\n9,1\n", "in one unit"),
        ("assets,equity\n$9,$1\n€8,€1\n", "different currencies"),
    ],
)
def test_rows_that_cannot_stand_side_by_side_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_banks(write(text))


def test_doubtful_figures_are_reported(write):
    banks = read_banks(write("name,asset,eq,lnls,iddepinr\nA,1000,90,6,0.7\nB,1000,90,7,0.8\nA,500,50,3,0.6\n"))
    assert says(banks, "loans under 10.0% of assets")
    assert says(banks, "earlier row's name", "row 4")
    assert banks.table["insured_deposits"][0] == pytest.approx(0.7 * 910)
