import numpy as np
import pandas as pd
import pytest

from policies.errors import InputError
from scenarios.data.paths import read_drivers, read_path
from tests.reference import data_file


@pytest.mark.parametrize(
    "text",
    [
        "time,risky_loss,rate\n0.25,0.025,0.01\n0.5,0.1,-0.005\n",
        "Time (years);Risky loss;Rate\n0,25;2,5%;1%\n0,5;0,1;-0,5 %\n",
        "time,risky_loss (%),rate %\n0.25,2.5,1\n0.5,10,-0.5\n",
        "time,risky_loss,rate\n0,,0\n0.25,0.025,0.01\n0.5,0.1,-0.005\n",
        "time,risky_loss,rate\n0,0.025,0.01\n0.25,0.1,-0.005\n",
    ],
)
def test_ways_to_write_one_path(write, text):
    path = read_path(write(text))
    np.testing.assert_allclose([path.time, path.risky_loss, path.rate], [[0.25, 0.5], [0.025, 0.1], [0.01, -0.005]])
    assert path.prime_loss is None
    assert any("start of its period" in note for note in path.notes) == ("\n0,0.025" in text)


def test_rounded_months_in_a_dataframe():
    frame = pd.DataFrame({"rate": 0.01, "prime_losses": 0.02}, pd.Index([0.08, 0.17, 0.25, 0.33], name="time"))
    path = read_path(frame)
    assert path.time.tolist() == [1 / 12, 2 / 12, 3 / 12, 4 / 12]
    assert "Not used: prime_losses" in path.notes[-1]


def test_a_doubtful_loss_is_reported(write):
    assert "above 20% a year in 1 row (row 2 '0.5')" in read_path(write("time,prime_loss\n1,0.5\n")).notes[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0.25,0,0\n0.5,0,0\n1,0,0", "'1' in row 4 is not 0.25 after"),
        ("0.25,0,0\n0.75,0,0\n1,0,0\n1.25,0,0", "'0.75' in row 3 is not 0.25 after"),
        ("0.25,0,0\n0.75,0,0", "'0.75' in row 3 is not 0.25 after"),
        ("0.5,0,0\n0.75,0,0", "row 2 leaves a gap.*the first is 0.25"),
        ("2026.25,0,0\n2026.5,0,0", "row 2 leaves a gap.*years from the start"),
        ("0.25,0,0\n0.5,,0", "prime_loss is blank in row 3"),
        ("0.25,0,0\n,0,0", "time is blank in row 3"),
        ("0.25,0,0\n0.75,0,0\n0.5,0,0", "row 4 is out of order"),
        ("0.25,0,0\n0.25,0,0", "row 3 repeats"),
        ("-0.25,0,0", "row 2 is negative"),
        ("soon,0,0", "row 2 is not a number"),
        ("2026Q1,0,0\n2026Q2,0,0\n2026Q4,0,0", "'2026Q4' in row 4 is not 0.25 after"),
        ("2026Q1,0,0\n2026Q2,0,0\n2026Q1,0,0", "row 4 does not follow.*one scenario"),
        ("0.25,0,0\n0.5,2.5,0", "'2.5' in row 3 looks like a percentage"),
        ("0.25,1.01,0", "row 2 looks like a percentage"),
        ("0.25,0,-0.25", "row 2 looks like a percentage"),
        ("0.25,0,30%", "row 2 is not from -20% to 20%"),
        ("0.25,-0.01,0", "row 2 is not from 0% to 100%"),
        ("0,0,0", "no period follows"),
        ("0,0.1,0", "no length"),
    ],
)
def test_a_bad_row_is_named(write, rows, message):
    with pytest.raises(InputError, match=message):
        read_path(write(f"time,prime_loss,rate\n{rows}\n"))


def test_a_path_needs_figures(write):
    with pytest.raises(InputError, match="any of the columns prime_loss, risky_loss, rate"):
        read_path(write("time,losses\n0.25,0.01\n"))


def test_a_loan_may_be_lost_whole(write):
    assert read_path(write("time,risky_loss\n1,1\n")).risky_loss.tolist() == [1]


def test_losses_by_class(write):
    path = read_path(write("time,Mortgage loss,card_loss (%),construction_loss\n1,0.01,9,0.05\n"))
    assert {name: rates.tolist() for name, rates in path.class_losses.items()} == {"home": [0.01], "card": [0.09]}
    assert (path.risky_loss.tolist(), path.drivers) == ([0.05], None)


FED = (
    "Scenario Name,Date,Unemployment rate,3-month Treasury rate,5-year Treasury yield,Prime rate,"
    "House Price Index (Level),Commercial Real Estate Price Index (Level)\n"
    "Adverse,2026 Q1,6.0,0.1,0.9,3,90,160\nAdverse,2026 Q2,7.0,0.1,0.7,3,81,128\nAdverse,2026 Q3,7.5,0.1,0.8,3,81,160\n"
)
ECONOMY = "unemployment,house_prices,property_prices,yield\n"


@pytest.mark.parametrize(
    "text",
    [
        FED,
        FED.replace(" (Level)", "").replace("2026 Q1", "Q1 2026"),
        f"time,{ECONOMY}0,5,100,200,1.1\n0.25,6,90,160,0.9\n0.5,7,81,128,0.7\n0.75,7.5,81,160,0.8\n",
        f"quarter,{ECONOMY}1,0.06,90,160,0.009\n2,0.07,81,128,0.007\n3,0.075,81,160,0.008\n",
        f"year,quarter,{ECONOMY}2026,4,6%,90,160,.9%\n2027,1,7%,81,128,.7%\n2027,2,7.5%,81,160,.8%\n",
        f"time,{ECONOMY}2026-01-01,6,90,160,0.9\n2026-04-01,7,81,128,0.7\n2026-07-01,7.5,81,160,0.8\n",
    ],
)
def test_ways_to_write_one_economy(write, text):
    path = read_path(write(text))
    np.testing.assert_allclose([path.time, path.rate], [[0.25, 0.5, 0.75], [-0.002, -0.004, -0.003]])
    expected = [[0.01, 0.01, 0.005], -np.log([0.9, 0.9, 1]), -np.log([0.8, 0.8, 1.25])]
    np.testing.assert_allclose(path.drivers.T, expected)


def test_an_opening_row_gives_the_first_change(write):
    path = read_path(write(f"time,{ECONOMY}0,4,100,100,3\n1,9,50,100,4\n"))
    np.testing.assert_allclose([*path.drivers[0], *path.rate], [0.05, np.log(2), 0, 0.01])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FED.replace("House", "Horse"), "lacks house_prices$"),
        ("time,unemployment\n1,5\n2,6\n", "lacks house_prices and property_prices"),
        (f"time,{ECONOMY}1,5,100,100,3\n", "add the opening levels"),
        (f"time,{ECONOMY}1,5,-0.1,100,3\n2,5,-0.1,100,3\n", "row 2 is no level of an index"),
        (f"time,{ECONOMY}1,5,100,100,3\n2,0.06,100,100,3\n", "'0.06' in row 3 is not from 0.5% to 50%"),
    ],
)
def test_an_economy_that_cannot_be_used(write, text, message):
    with pytest.raises(InputError, match=message):
        read_path(write(text))


def test_a_lone_driver_beside_loss_rates_is_only_noted(write):
    path = read_path(write("time,prime_loss,unemployment\n1,0.01,high\n"))
    assert (path.prime_loss.tolist(), path.drivers) == ([0.01], None)
    assert "lacks house_prices and property_prices" in path.notes[0]


def test_a_history_with_early_blanks(write):
    history = read_drivers(write(FED.replace(",90,", ",,")))
    assert history.index.tolist() == ["2026Q3"]
    assert history.loc["2026Q3"].to_dict() == pytest.approx(
        {"unemployment": 0.005, "house_prices": 0, "property_prices": -np.log(1.25)}
    )


@pytest.mark.parametrize(("year", "first_rise"), [(2022, 0.011), (2024, 0.012), (2026, 0.013)])
def test_the_federal_reserves_scenarios(year, first_rise):
    path = read_path(file := data_file(f"fed/{year}_severely_adverse.csv"))
    assert (path.time[-1], path.drivers.shape) == (3.25, (13, 3))
    first_level = pd.read_csv(file)["Unemployment rate"][0] / 100
    assert (first_level + path.drivers[1:, 0].cumsum().max(), path.drivers[0, 0]) == pytest.approx((0.1, first_rise))


def test_the_federal_reserves_history():
    history = read_drivers(data_file("fed/2026_historic.csv"))
    assert (history.index[0], history.index[-1], len(history)) == ("1976Q2", "2025Q4", 199)
    assert history["unemployment"].idxmax() == "2020Q2"
