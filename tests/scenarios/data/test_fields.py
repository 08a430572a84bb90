"""What supervisors' fields become, and the keys that name a file's columns and unit."""

import datetime as dt
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from policies.errors import InputError
from scenarios import load_scenario, run
from scenarios.data.banks import FDIC_FIELDS, Unit, read_banks, read_panel
from scenarios.data.fields import LAYOUT
from scenarios.data.frames import as_path
from scenarios.data.units import parse_unit
from scenarios.spec.scenario import Scenario
from tests.helpers import small
from tests.reference import data_file


@pytest.mark.parametrize(
    ("headers", "cells", "field", "value"),
    [
        ("RBCT1J", "-5", "tier1", -5),
        ("RBCT1J", "0", "tier1", None),
        ("tier1,tier2", "80,10", "tier2", 10),
        ("RBCT1J,RBCT2,RBCRWAJ", "80,10,12", "risk_weighted_assets", 750),
        ("RBCT1J,RBCT2,RBCRWAJ", "80,10,0", "risk_weighted_assets", np.nan),
        ("RBCT1J,RBCT2,RBCRWAJ,RWAJT", "80,10,12,700", "risk_weighted_assets", 700),
        ("DEP,DEPFOR", "800,200", "domestic_deposits", 600),
        ("DEP,DEPDOM,ESTINS", "800,600,50", "insured_deposits", 300),
        ("DEP,ESTINS", "800,100.4", "insured_deposits", 800),
        ("DEP,ESTINS", "800,0", "insured_deposits", np.nan),
        ("DEP,ESTINS,DEPUNA", "800,0,300", "insured_deposits", 500),
        ("DEP,insured_share", "800,0", "insured_deposits", 0),
        ("DEPUNA,DEPUNINS", "0,200", "uninsured_deposits", 200),
        ("REPDTE,ELNATR", "20190630,-2", "provisions", -4),
        ("REPDTE,provisions", "20190630,2", "provisions", 2),
        ("SCHA,SCAA,SCHF,SCAF", "100,50,90,45", "securities_cost", 150),
        ("SCHA,SCAA,SCHF,SCAF", "100,50,90,45", "securities_value", 135),
        ("SCHA,SCAF", "100,45", "securities_value", None),
        ("DEPLGAMT,DEPLGB", "300,2000", "large_deposits", 300),
        ("DEPLGAMT,DEPLGB", "300,2000", "large_accounts", 2000),
        ("RCONF047,RCONF051", "20,300", "large_deposits", 320),
        ("RCONF048,RCONF052", "1,4", "large_accounts", 5),
        ("REPDTE,DEPLGAMT", "20090630,300", "large_deposits", None),
        ("CBLRIND", "1", "uses_leverage_ratio", 1),
        ("RSSDHCR", "0", "holding_company", None),
        ("SCNM1T3", "7", "scnm1t3", 7),
    ],
)
def test_supervisors_fields(write, headers, cells, field, value):
    table = read_banks(write(f"assets,equity,{headers}\n1000,100,{cells}\n")).table
    assert field not in table if value is None else table[field][0] == pytest.approx(value, nan_ok=True)


def test_the_fields_to_download_are_the_apis_and_are_read():
    known = set(re.findall(r"(?m)^ +([A-Z]\w+):$", data_file("fdic_api_fields_financials.yaml").read_text()))
    assert known >= set(FDIC_FIELDS)
    assert all(map(LAYOUT.knows, FDIC_FIELDS))


def test_holding_companies(write):
    table = read_banks(write("ASSET,EQ,RSSDHCR,NAMEHCR\n9,1,1039502.0,ALDER  CORP\n8,1,0,\n7,1,,\n")).table
    assert table["holding_company"].fillna("none").tolist() == ["1039502", "none", "none"]
    assert table["holding_company_name"].fillna("none").tolist() == ["ALDER CORP", "none", "none"]


def test_the_released_reading(write):
    path = write(
        "BKCLASS,ASSET,EQ,DEP,DEPDOM,ESTINS,RBCT1J,RBCT2,RBCRWAJ\nN,,1,,,,,,\n"
        "NC,900,90,800,600,0,80,10,12\nN,1000,100,800,600,50,80,10,12\n"
    )
    now, then = read_banks(path), read_banks(path, as_released=True).table
    assert now.table["insured_deposits"].tolist() == [300]
    assert any("not insured" in note for note in now.notes)
    assert then[["bank_id", "insured_deposits"]].to_numpy().tolist() == [[1, 0], [2, 400]]
    assert then["risk_weighted_assets"].isna().all()
    assert list(then)[-1] == "return_on_assets"


def test_a_panel_is_each_of_its_dates():
    path = data_file("fdic_year_ends_1995_2025_even.parquet")
    panel = read_panel(path)
    assert list(panel) == [dt.date(year, 12, 31) for year in range(1995, 2026)]
    assert len(panel[dt.date(2007, 12, 31)].table) == 4201
    pd.testing.assert_frame_equal(panel[dt.date(2007, 12, 31)].table, read_banks(path, date="2007").table)


def test_a_panel_needs_dates(write):
    with pytest.raises(InputError, match="no date column"):
        read_panel(write("assets,equity\n9,1\n"))


OWN = "Nr,Firma,Bilanzsumme,Capital,Rücklagen,EQ,loans\n7,A,1000,10,90,1,5\n9,B,2000,25,,1,5\n"


def test_columns_names_and_sums_headers(write):
    columns = {"id": "nr", "name": "Firma", "assets": "Bilanzsumme", "equity": ["Capital", "Rücklagen"], "loans": []}
    banks = read_banks(write(OWN), columns=columns)
    assert banks.table.iloc[:, [0, 1, 3, 4]].to_numpy().tolist() == [[7, "A", 1000, 100], [9, "B", 2000, 25]]
    assert banks.table["loans"].isna().all()
    assert banks.columns["equity"] == "Capital + Rücklagen"
    assert any("blank part" in note and "row 3" in note for note in banks.notes)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({}, "no assets column.*columns={assets="),
        ({"assets": "Bilanzsume"}, "no such column. Did you mean 'Bilanzsumme'"),
        ({"asets": "Bilanzsumme"}, "Did you mean 'assets'"),
        ({"assets": "Bilanzsumme", "id": ["Nr", "EQ"]}, "id takes one header"),
    ],
)
def test_columns_that_cannot_be_followed(write, columns, message):
    with pytest.raises(InputError, match=message):
        read_banks(write(OWN), columns=columns)


def test_columns_chooses_between_units(write):
    path = write("Assets ($m),Assets (€m),Equity (€m)\n11,10,1\n")
    assert read_banks(path, columns={"assets": "Assets (€m)"}).table["assets"][0] == 10


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("thousand dollars", (1e3, "$")),
        ("million euros", (1e6, "€")),
        ("€ million", (1e6, "€")),
        ("1000 USD", (1e3, "$")),
        ("1,000,000 CHF", (1e6, "CHF")),
        ("EURm", (1e6, "€")),
        ("billions", (1e9, "")),
        ("£", (1, "£")),
        ("Rs crore", (1e7, "Rs")),
        ("RM'000", (1e3, "RM")),
        ("HK$ million", (1e6, "HK$")),
        ("₦ bn", (1e9, "₦")),
    ],
)
def test_units(write, text, unit):
    assert parse_unit(text) == unit
    assert read_banks(write(f'"Assets ({text})",equity\n9,1\n')).unit == unit


@pytest.mark.parametrize("text", ["", "lots", "100 dollars", "thousand million", "foreign, $m", "%"])
def test_what_is_no_unit(text):
    with pytest.raises(InputError, match="no unit of money"):
        parse_unit(text)


def test_the_unit_key_fills_in_and_never_overrules(write):
    assert read_banks(write("ASSET,EQ\n9,1\n")).unit == Unit(1e3, "$")
    assert read_banks(write("assets,equity\n9,1\n")).unit is None
    assert read_banks(write("assets (m),equity\n9,1\n"), unit="million euros").unit == Unit(1e6, "€")
    with pytest.raises(InputError, match="in millions and the banks are in thousands"):
        read_banks(write("assets (m),equity\n9,1\n"), unit="thousand euros")


FRAME = pd.DataFrame({"CERT": [30, 7], "name": ["A", 5], "assets": [1000, "2,000.5"], "equity": [100, 180.5]})


@pytest.mark.parametrize("frame", [FRAME, FRAME.set_index("CERT"), FRAME.set_index(["CERT", "name"], drop=False)])
def test_a_dataframe_is_read_as_a_file(frame):
    table = read_banks(frame).table[["bank_id", "name", "assets", "equity"]]
    assert table.to_numpy().tolist() == [[30, "A", 1000, 100], [7, "5", 2000.5, 180.5]]
    assert as_path(frame) == as_path(frame.copy()) != as_path(frame.iloc[::-1])


def test_a_scenario_takes_dataframes_and_the_reading_keys():
    links = pd.DataFrame({"lender": [30], "borrower": [7], "amount": [50]})
    banks = {"file": FRAME.rename(columns={"assets": "x"}), "columns": {"assets": ["x"]}, "unit": "EUR m"}
    for scenario in (Scenario(banks=[banks], contagion={"network": links}), Scenario(banks=[banks]).set(network=links)):
        population, network, _ = scenario.validate_in_full()
        assert dict(zip(population.bank_id, network.debt, strict=True)) == {30: 0, 7: 50}
        assert Scenario(**scenario.resolved()).banks[0].columns == {"assets": ("x",)}


@pytest.mark.simulates
def test_a_run_keeps_a_copy_of_its_dataframe(tmp_path):
    run(small(calibrate=False, years=0.25, replications=1).with_banks(FRAME), out=tmp_path / "run", report=False)
    saved = Path(load_scenario(tmp_path / "run" / "scenario.toml").banks[0].file)
    assert saved.is_relative_to(tmp_path / "run")
    pd.testing.assert_frame_equal(read_banks(saved).table, read_banks(FRAME).table)
