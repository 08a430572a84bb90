"""The parameters that can be read off the data directly, with no simulation."""

import dataclasses
import datetime as dt
from collections.abc import Callable, Container, Mapping

import numpy as np
import pandas as pd
from scipy.stats import median_abs_deviation

from policies.commercial import CommercialProblem
from policies.commercial.problem import CommercialBusiness
from policies.errors import InputError
from scenarios.banks.fitting import earnings_gap
from scenarios.banks.inferred import ESTATE_PARTS
from scenarios.banks.parameters import LOAN_CLASSES, Entry, LoanHistory, of_the_economy
from scenarios.banks.risk import LARGEST, MIX, SMALLEST, USUAL_SIZE
from scenarios.banks.traits import traits_of
from scenarios.data.banks import BankFile
from scenarios.experiments.estimation.industry import CALM_YEARS, CRISIS_YEARS

LARGE_LOSS = 0.03  # of assets: in a sound bank's calm year, no ordinary luck explains it
_SOUND_CAPITAL = (0.06, 0.25)  # with more, it is hardly a bank
_FEWEST_MISHAPS = 20
_FAST = 0.1  # a limit of speed is what this share of banks exceeds in a year
_MOST_PERSISTENT = 0.95
_THIN, _AN_ISSUE = 0.08, 0.01  # of assets
_AFTER_PUBLIC_CAPITAL = [2010, 2011]
_EVE = CRISIS_YEARS[0] - 1


def is_sound(banks: pd.DataFrame) -> pd.Series:
    return banks["capital"].between(*_SOUND_CAPITAL) & (banks["earnings"] > 0)


def typical_sizes(source: BankFile, histories: Mapping[str, LoanHistory]) -> dict[str, LoanHistory]:
    """With the mean size of the banks that hold each class. Losses go roughly as its root, so roots are averaged."""
    banks = traits_of(source)
    loans, size = banks["assets"] * banks["loans"], np.sqrt(banks["dollars"].clip(SMALLEST, LARGEST))
    prime = loans * (1 - banks["risky_share"])
    held = dict(zip(LOAN_CLASSES, [*(prime * banks[name] for name in MIX), loans - prime], strict=True)) | {
        "prime": prime
    }
    return {
        name: history.replace(dollars=float(f"{np.average(size, weights=held[name]) ** 2:.2g}"))
        if held[name].any()
        else history
        for name, history in histories.items()
    }


@np.errstate(divide="ignore", invalid="ignore")  # what cannot be measured is named below
def measure(
    panel: Mapping[dt.date, BankFile],
    failures: pd.DataFrame,
    histories: Mapping[str, LoanHistory],
    known: Mapping[str, Entry],
    given: Container[str],
) -> dict[str, Entry]:
    """Each range runs over the years that the figure is the mean of. `failures` has a `bank_id` and a `date`."""
    traits = {
        date.year: traits_of(banks).set_index(banks.table["bank_id"])
        for date, banks in panel.items()
        if date.month == 12
    }
    held = {
        year: pd.DataFrame(
            {"prime": banks["loans"] * (1 - banks["risky_share"]), "risky": banks["loans"] * banks["risky_share"]}
        )
        for year, banks in traits.items()
    }
    earnings = {year: banks["earnings"].clip(-0.03, 0.03) for year, banks in traits.items()}
    calm = [year for year in CALM_YEARS if {year - 1, year} <= traits.keys()]

    def over(years: range | list[int], figure: Callable[[int], float], source: str) -> Entry:
        figures = pd.Series([figure(year) for year in years]).dropna()
        value, low, high = (float(f"{figure:.2g}") for figure in (figures.mean(), figures.min(), figures.max()))
        return Entry(value, low, high, "measured", source)

    def growth(name: str) -> Entry:
        return over(
            calm,
            lambda year: (held[year][name] - held[year - 1][name]).quantile(1 - _FAST),
            f"Panel: the rise in {name} loans that one bank in ten exceeds in a calm year",
        )

    def raising_capital(year: int) -> float:
        """As a rate. To be bought is one way to raise it, since the model has no mergers."""
        before, after = traits[year - 1], traits[year].reindex(traits[year - 1].index)
        raised = (after["capital"] - after["earnings"]) * after["assets"] / before["assets"] - before["capital"]
        failed = before.index.isin(failures["bank_id"][failures["date"].dt.year == year])
        saved = (raised > _AN_ISSUE) | (after["assets"].isna() & ~failed)
        in_need = (before["capital"] < _THIN) & (before["earnings"] < 0)
        return float(-np.log1p(-min(saved[in_need].mean(), 0.99))) or np.nan

    def total(year: int, name: str) -> float:
        return float((held[year][name] * traits[year]["assets"]).sum() / traits[year]["assets"].sum())

    values = {name: entry.value for name, entry in known.items()}
    business = {name: value for name, value in values.items() if name in CommercialBusiness.model_fields}
    prime, risky = CommercialProblem(
        **business, **of_the_economy(values), prime_shock_pd=None, risky_shock_pd=None
    ).loan_classes()

    def calm_pd(name: str, severity: float) -> Entry:
        value = float(f"{histories[name].calm / severity:.2g}")
        source = f"Quarterly Banking Profile: {name} charge-offs of {histories[name].calm:.2%} in calm years"
        return Entry(value, value, value, "measured", source)

    fall = 1 - min(total(year, "prime") for year in CRISIS_YEARS) / total(_EVE, "prime")
    response = round(float(np.clip(fall / (histories["prime"].crisis - histories["prime"].calm), 2, 100)), 1)
    found = {
        "prime_life": over(
            CRISIS_YEARS,
            lambda year: -1 / np.log((held[year]["prime"] / held[year - 1]["prime"]).quantile(_FAST)),
            "Panel: the fall in prime loans that one bank in ten exceeds in a year of 2008-11",
        ),
        "risky_life": over(
            CRISIS_YEARS[1:],
            lambda year: -1 / np.log(total(year, "risky") / total(year - 1, "risky")),
            "Panel: the fall in all construction loans in each year of 2009-11",
        ),
        "prime_growth": growth("prime"),
        "risky_growth": growth("risky"),
        "persistence": over(
            [year for year in traits if year - 1 in traits],
            lambda year: min(earnings[year].corr(earnings[year - 1]), _MOST_PERSISTENT),
            "Panel: the correlation of a bank's earnings with those of the year before",
        ),
        "loan_response": Entry(
            response,
            response / 2,
            response * 2,
            "measured",
            f"Panel: prime loans fell {fall:.1%} in 2008-11, over the rise in their charge-offs",
        ),
        "noise": over(
            calm,
            lambda year: (
                median_abs_deviation((earnings[year] - earnings[year - 1]).dropna(), scale="normal") / np.sqrt(2)
            ),
            "Panel: the usual change in a bank's earnings from one calm year to the next",
        ),
        "usual_problem_loans": over(
            [_EVE], lambda year: traits[year]["problem_loans"].mean(), "Panel: the mean bank at the end of 2007"
        ),
        "access": over(
            calm,
            raising_capital,
            "Panel: how often thin, loss-making banks were bought, or raised over 1% of their assets, in calm years",
        ),
        "crisis_access": over(_AFTER_PUBLIC_CAPITAL, raising_capital, "Panel: the same in 2010 and 2011"),
        "prime_pd": calm_pd("prime", prime.severity),
        "risky_pd": calm_pd("construction", risky.severity),
    }
    found = {name: entry for name, entry in found.items() if name not in given}
    if unusable := [name for name, entry in found.items() if not 0 < entry.low <= entry.high < 100]:
        raise InputError(
            f"the panel cannot show {unusable[0]}: it needs the same banks at each year end, "
            f"with loans and earnings that change. Or give it, as in --set {unusable[0]}={values[unusable[0]]:g}"
        )
    return found | _mishaps(traits, calm, failures) | _doubts(panel[dt.date(_EVE, 12, 31)], values["problem_loan_loss"])


def _mishaps(traits: Mapping[int, pd.DataFrame], calm: list[int], failures: pd.DataFrame) -> dict[str, Entry]:
    """From sound banks' large losses in calm years. A bank that fails at once has lost at least its capital."""
    from scipy.optimize import brentq

    def year_after(year: int) -> pd.DataFrame:
        banks, after = traits[year - 1][is_sound(traits[year - 1])], traits[year].reindex(traits[year - 1].index)
        failed = banks.index.isin(failures["bank_id"][failures["date"].dt.year == year])
        loss = (-after["earnings"] * after["assets"] / banks["assets"])[banks.index]
        return banks.assign(failed=failed, loss=loss.mask(failed, banks["capital"])).dropna(subset="loss")

    years = pd.concat(map(year_after, calm), ignore_index=True)
    struck, size = years["loss"] > LARGE_LOSS, np.log(years["dollars"].clip(SMALLEST, LARGEST) / USUAL_SIZE)
    if (seen := int((struck & ~years["failed"]).sum())) < _FEWEST_MISHAPS:
        return {}

    def excess_size(slope: float) -> float:
        """Zero at the Poisson regression's estimate."""
        return float(np.average(size, weights=np.exp(-slope * size)) - size[struck].mean())

    mean = (years["loss"][struck] - LARGE_LOSS).sum() / seen
    slope = brentq(excess_size, 0, 2) if excess_size(0) > 0 > excess_size(2) else 0.0
    source = f"Panel: {struck.sum()} calm years in which a sound bank lost over {LARGE_LOSS:.0%} of its assets"
    errors = {
        "mishap_size": (mean, mean / np.sqrt(seen)),
        "mishap_slope": (slope, 1 / (size[struck].std() * np.sqrt(seen))),
    }
    return {
        name: Entry._make(
            [*(float(f"{max(value + sign * 2 * error, 0):.2g}") for sign in (0, -1, 1)), "measured", source]
        )
        for name, (value, error) in errors.items()
    }


def _doubts(source: BankFile, problem_loan_loss: float) -> dict[str, Entry]:
    """How far banks on the eve of the crisis lay from what earlier books, or a sparser file, would have suggested."""
    banks = traits_of(source)
    hidden = source.table.assign(construction_loans=np.nan).drop(columns="home_loans", errors="ignore")
    estate = source.table.reindex(columns=ESTATE_PARTS).sum(axis=1, min_count=len(ESTATE_PARTS))
    inferred = (
        traits_of(dataclasses.replace(source, table=hidden.assign(real_estate_loans=estate)))["risky_share"]
        * banks["loans"]
    )
    true = banks["risky_share"] * banks["loans"]
    problems = banks["problem_loans"] - banks["problem_loans"].mean()
    legacy = problem_loan_loss * problems + earnings_gap(banks["earnings"])
    slope, constant = np.polyfit(true, legacy, 1)
    figures = {
        "construction_doubt": np.sqrt(((true - inferred) ** 2).sum() / (inferred**2).sum()),
        "onset_loss": constant,
        "onset_slope": slope,
        "onset_spread": (legacy - slope * true).std(),
    }
    return {
        name: Entry._make([*[float(f"{figure:.2g}")] * 3, "measured", "Panel: banks at the end of 2007"])
        for name, figure in figures.items()
    }
