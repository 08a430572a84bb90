"""How far a comparison's differences move when each uncertain parameter goes to the ends of its range."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from policies.errors import InputError
from policies.parameters import Values
from regulators import Regime
from scenarios.banks import parameters
from scenarios.banks.parameters import OF_THE_MARKET, Entry
from scenarios.experiments.regimes import arms_for
from scenarios.experiments.running.study import Study
from scenarios.results.metrics import summarise
from scenarios.spec.scenario import Scenario

METRICS = ("default_rate", "loss_rate", "insurer_loss", "fund_dry", "loan_spread", "lending", "net_cost")
SENSITIVITY = {
    "parameter": "The one that is moved",
    "end": "low or high",
    "setting": "Its value there",
    "how": "estimated, measured, published or judged",
    "regime": "Compared with the first",
    "metric": "As in summary.parquet",
    "difference": "From the first regime, with the parameter at that end",
    "central": "The same with every parameter at its estimate",
}
_OF_THE_ECONOMY = {"shock_rate": Entry(0.05, 0.025, 0.08, "judged", "From one crisis in 40 years to one in 12")}
_OF_YIELDS = ("securities_share", "securities_duration", "loan_duration")


class Move(NamedTuple):
    parameter: str
    end: str
    setting: float
    how: str


def moves_for(scenario: Scenario, regimes: Mapping[str, Regime]) -> list[Move]:
    """Parameters that the user has set, or that cannot matter to this comparison, stay where they are."""
    if not all(banks.is_estimated for banks in scenario.banks):
        raise InputError(
            "sensitivity moves the estimated parameters, so it needs fitted banks: a file, the built-in ones, or like"
        )
    skipped = {*scenario.market.model_dump(exclude_none=True)}
    skipped |= {"shock_rate"} if scenario.economy.shock_rate != _OF_THE_ECONOMY["shock_rate"].value else set()
    for banks in scenario.banks:
        skipped |= {*banks.own, *banks.model_dump(exclude_none=True)}
    skipped |= {"resolution_slope"} if "resolution_cost" in skipped else set()
    skipped |= set() if scenario.stress.path else {*_OF_YIELDS}
    skipped |= set() if scenario.has_market else {*OF_THE_MARKET}
    skipped |= {"fragile_run_rate"} if all(regime.covers_all for regime in regimes.values()) else set()
    return [
        Move(name, end, setting, entry.how)
        for name, entry in (parameters.entries(scenario.banks[0].estimates) | _OF_THE_ECONOMY).items()
        for end, setting in (("low", entry.low), ("high", entry.high))
        if name not in skipped and (setting < entry.value if end == "low" else setting > entry.value)
    ]


def vary_parameters(
    study: Study,
    scenario: Scenario,
    regimes: Mapping[str, Regime],
    frozen: bool,
    moves: list[Move],
    central: pd.DataFrame,
) -> tuple[pd.DataFrame, Values]:
    """The table, and for each regime and metric the range of its difference and whether that keeps its sign."""

    def rows() -> Iterator[pd.DataFrame]:
        for number, move in enumerate(moves, start=1):
            study.progress.say(f"Sensitivity {number} of {len(moves)}: {move.parameter} = {move.setting:g}")
            moved = _moved(scenario, move).calibrated(study.pool.map)
            yield _differences(summarise(study.run(arms_for(moved, regimes, frozen), publish=False))).assign(
                **move._asdict()
            )

    table = pd.concat(rows()).merge(_differences(central).rename(columns={"difference": "central"}))[list(SENSITIVITY)]
    ranges: dict[str, dict[str, Values]] = {}
    for (regime, metric), group in table.groupby(["regime", "metric"], sort=False):
        every = pd.concat([group["difference"], group["central"][:1]])
        ranges.setdefault(regime, {})[metric] = {
            "low": every.min(),
            "high": every.max(),
            "keeps_sign": bool((every > 0).all() or (every < 0).all()),
            "most_sensitive_to": group["parameter"].iloc[(group["difference"] - group["central"]).abs().argmax()],
        }
    return table, ranges


def _moved(scenario: Scenario, move: Move) -> Scenario:
    if move.parameter in OF_THE_MARKET:
        return scenario.set(**{move.parameter: move.setting})
    of_economy = move.parameter in _OF_THE_ECONOMY
    change = {} if of_economy else {move.parameter: move.setting}
    # New estimates drop the old fit.
    scenario = scenario.replace(banks=[banks.replace(estimates=banks.estimated() | change) for banks in scenario.banks])
    return scenario.set(**{move.parameter: move.setting}) if of_economy else scenario


def _differences(summary: pd.DataFrame) -> pd.DataFrame:
    return summary.loc[summary["metric"].isin(METRICS), ["regime", "metric", "difference"]].dropna()
