import pandas as pd
import pytest

from policies.errors import InputError
from scenarios.data.edges import read_edges

BANKS = pd.DataFrame({"bank_id": [30, 10, 20, 40, 50], "name": ["Crédit Sud", "First", "First", "", "10"]})


@pytest.mark.parametrize("header", ["lender,borrower,amount", "From,To,Exposure ($m)", "Creditor ID,Debtor ID,value"])
def test_banks_by_id_or_name(write, header):
    edges = read_edges(write(f"{header}\n20,crédit  sud,5\n30,40.0,2.5\n20,30,1\n30,20,0\n"), BANKS, "millions")
    assert (edges.lender.tolist(), edges.borrower.tolist()) == ([2, 0, 0], [0, 3, 2])
    assert edges.amount.tolist() == [6, 2.5, 0]
    assert edges.notes == ("Added 1 row to an earlier loan between the same pair of banks (row 4).",)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("99;30;1", "'99' in row 4 is an unknown bank"),
        ("30;First;1", "'First' in row 4 is the name of several banks"),
        ("30;10;1", "row 4 is one bank's id and another's name"),
        ("30;Crédit Sud;1", "row 4 is also the lender"),
        ("30;20;-1", "row 4 is negative"),
        ("30;20;lots", "row 4 is not a number"),
        ("30;20;", "amount is blank in row 4"),
        (";20;1", "lender is blank in row 4"),
        ("30;20;1,234", "row 4 is ambiguous.*thousands: save the file again"),
    ],
)
def test_a_bad_row_is_named(write, row, message):
    with pytest.raises(InputError, match=message):
        read_edges(write(f"lender;borrower;amount\n20;30;5\n\n{row}\n"), BANKS)


def test_text_ids_name_banks(write):
    banks = BANKS.assign(code=["LEI-A", "LEI-B", "LEI-C", "LEI-D", "LEI-E"])
    edges = read_edges(write("lender,borrower,amount\nLEI-B,LEI-C,5\n"), banks)
    assert (edges.lender.tolist(), edges.borrower.tolist()) == ([1], [2])


def test_only_the_latest_date_counts(write):
    edges = read_edges(write("date,lender,borrower,amount\n2018,20,30,5\n2018,30,40,1\n2019,20,30,7\n"), BANKS)
    assert edges.amount.tolist() == [7]
    assert "left out 2 rows" in edges.notes[0]


def test_another_unit_than_the_banks_is_refused(write):
    with pytest.raises(InputError, match="in millions and the banks are in thousands"):
        read_edges(write("lender,borrower,amount ($m)\n20,30,5\n"), BANKS, "thousands")
