"""What the model must match. Data and model both give a row for each bank, so any subset has its own moments."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from scenarios.experiments.estimation.industry import BANDS
from scenarios.experiments.estimation.measuring import LARGE_LOSS, is_sound

_SIZES = {
    "below $100 million": (0, 1e8),
    "$100 million to $1 billion": (1e8, 1e9),
    "$1 to $10 billion": (1e9, 1e10),
    "above $10 billion": (1e10, np.inf),
}
# Errors that sampling does not set. They are judged, and say how closely so simple a model could be right.
_ROUGH = 0.12
_CLOSE = 0.03  # for the number of failures, and twice that for their cost: these are what the model is for
# In calm there are fewer weak banks, and many with 4% to 6% are thin by choice and not by their losses.
_EARNINGS_ERRORS = {"crisis": (0.004, 0.002, 0.002, 0.002), "calm": (0.008, 0.005, 0.008, 0.003)}
_COST_SPREAD = 0.5  # the costs of failures spread by about half of their mean


class Moment(NamedTuple):
    name: str
    value: float
    error: float  # if these are the data
    in_logs: bool = True


def moments(windows: list[pd.DataFrame], earnings: pd.DataFrame | None = None) -> pd.DataFrame:
    """The crisis is the first window. The data's `earnings` by level of capital come from a table of their own."""
    crisis, calm = windows[0], pd.concat(windows[1:])
    if earnings is None:
        earnings = pd.DataFrame({"crisis": _earnings_by_capital(crisis), "calm": _earnings_by_capital(calm)})
    rows = [*_failures(crisis, calm), *_losses(crisis, calm)]
    rows += [
        Moment(f"Earnings in {state}: capital of {low:.0%} to {high:.0%}", value, error, in_logs=False)
        for state in earnings
        for low, high, value, error in zip(BANDS, BANDS[1:], earnings[state], _EARNINGS_ERRORS[state], strict=False)
    ]
    return pd.DataFrame(rows).set_index("name")


def _count(name: str, events: pd.Series) -> Moment:
    return Moment(name, events.sum() + 0.5, 1 / np.sqrt(events.sum() + 0.5))  # the half keeps the logarithm finite


def _of_size(banks: pd.DataFrame, size: str) -> pd.DataFrame:
    return banks[banks["dollars"].between(*_SIZES[size], inclusive="left")]


def _failures(crisis: pd.DataFrame, calm: pd.DataFrame) -> Iterator[Moment]:
    risky = crisis["loans"] * crisis["risky_share"]
    kinds = {
        "construction loans under 5% of assets": risky < 0.05,
        "construction loans of 5% to 20%": (risky >= 0.05) & (risky < 0.2),
        "construction loans above 20%": risky >= 0.2,
        "problem loans beyond reserves above 2%": crisis["problem_loans"] > 0.02,
        "brokered deposits above 15%": crisis["brokered"] > 0.15,
        "capital above 12%": crisis["capital"] > 0.12,
        "a loss in 2007": crisis["earnings"] < 0,
        "home mortgages above 30% of assets": (crisis["loans"] - risky) * crisis["home_share"] > 0.3,
    }
    yield from (_count(f"Crisis failures: {kind}", crisis["failed"][members]) for kind, members in kinds.items())
    yield _count("Crisis failures: in the first two years", crisis["failed_early"])
    for size in _SIZES:
        banks = _of_size(crisis, size)
        yield _count(f"Crisis failures: {size}", banks["failed"])
        if (costed := banks["costed"].sum()) > 0:
            cost = max(banks["cost_share"].sum() / costed, 1e-3)
            yield Moment(f"Cost of a failure over assets: {size}", cost, _COST_SPREAD / np.sqrt(costed))
    fund_loss = max(crisis["cost"].sum() / crisis["assets"].sum(), 1e-6)
    yield Moment("The fund's loss in the crisis, over all assets", fund_loss, 2 * _CLOSE)
    yield _count("Crisis failures: all", crisis["failed"])._replace(error=_CLOSE)
    yield _count("Calm failures: all", calm["failed"])._replace(error=_ROUGH)
    troubled = (calm["problem_loans"] > 0.02) | (calm["earnings"] < 0)
    yield _count("Calm failures: banks with a loss or with those problem loans", calm["failed"][troubled])
    yield _count("Calm failures: other banks", calm["failed"][~troubled])


def _losses(crisis: pd.DataFrame, calm: pd.DataFrame) -> Iterator[Moment]:
    for size in _SIZES:
        banks = _of_size(crisis, size)
        if (survivors := banks["survived"].sum()) > 1 and (mean := banks["provided"].sum() / survivors) > 0:
            weighted = (banks["assets"] * banks["provided"]).sum() / (banks["assets"] * banks["survived"]).sum()
            yield Moment(f"Survivors' loan losses in 2008-10 over assets: {size}", weighted, _ROUGH)
            spread = np.sqrt(max(banks["provided_squared"].sum() / survivors / mean**2 - 1, 1e-6))
            yield Moment(f"Their standard deviation over their mean: {size}", spread, 2 * _ROUGH)
    if years := calm["years"].sum():
        yield Moment("Share of banks with a loss in a calm year", (calm["loss_years"].sum() + 0.5) / years, _ROUGH)
    # In fact banks also leave by merger, so the count is set against the years that they reported.
    sound = calm[is_sound(calm)]
    if years := sound["years"].sum():
        count = _count(f"Sound banks that lose over {LARGE_LOSS:.0%} in a calm year, per 10,000", sound["large_losses"])
        yield count._replace(value=1e4 * count.value / years, error=max(count.error, 2 * _ROUGH))


def _earnings_by_capital(banks: pd.DataFrame) -> list[float]:
    return [
        banks[f"earned_{band}"].sum() / (banks[f"quarters_{band}"].sum() or np.nan) for band in range(len(BANDS) - 1)
    ]
