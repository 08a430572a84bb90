import numpy as np
import pytest

from policies.errors import InputError
from scenarios.data.banks import read_banks
from scenarios.data.failures import read_failures
from tests.reference import data_file


def test_the_fdic_list_against_the_2007_banks():
    failures = read_failures(data_file("fdic_failures_1980_2024.csv")).table
    banks = read_banks(data_file("us_banks_2007q4_even.csv")).table
    crisis = failures[failures["bank_id"].isin(banks["bank_id"]) & failures["date"].dt.year.between(2008, 2013)]
    assert crisis.groupby(crisis["date"].dt.year).size().tolist() == [9, 62, 69, 43, 19, 10]
    assert crisis["cost"].sum() == 17_602_502


def test_fdic_headers(write):
    failures = read_failures(
        write(
            "ID,CERT,NAME,FAILDATE,COST,QBFASSET,RESTYPE\n"
            "1,7,A,4/26/2009,,500,FAILURE\n2,8,B,1/2/2009,0,900,ASSISTANCE\n"
            "3,7,A,1/2/2011,-3,400,Failure.\n4,,C,1/2/1950,1,2,FAILURE\n"
        )
    )
    table = failures.table
    assert list(table) == ["bank_id", "date", "cost", "assets", "name"]
    assert table["bank_id"].tolist() == [7, 7]
    assert table["date"].astype(str).tolist() == ["2009-04-26", "2011-01-02"]
    np.testing.assert_array_equal(table[["cost", "assets"]], [[np.nan, 500], [-3, 400]])
    for phrase in ("1 row of assistance", "no whole-number id (row 5)", "COST is blank", "repeating"):
        assert phrase in " ".join(failures.notes)


def test_the_public_list(write):
    text = "Bank Name\xa0,Cert\xa0,Closing Date\xa0,Fund\nA Bank,8758,3-Nov-23,10545\n"
    failure = read_failures(write(text, encoding="cp1252")).table.iloc[0]
    assert (failure["bank_id"], str(failure["date"].date()), failure["name"]) == (8758, "2023-11-03", "A Bank")
    assert np.isnan(failure["cost"]) and np.isnan(failure["assets"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,date\n1,01/02/2009\n", "ambiguous.*first: write the dates as YYYY-MM-DD"),
        ("id;date;cost\n1;2009-01-02;1.234\n", "ambiguous.*thousands: save the file again"),
        ("id,cost\n1,5\n", "no date column"),
        ("id,date\nX,2009-01-02\n", "no row holds a usable failure"),
        ("cert,date,restype\n1,2009-01-02,MERGER\n", "RESTYPE is not FAILURE .row 2 'MERGER'"),
        ("ID,FAILDATE,RESTYPE\n1,2009-01-02,FAILURE\n", "no CERT column"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read_failures(write(text))
