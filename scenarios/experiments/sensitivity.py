"""How far a comparison's differences move when each uncertain parameter goes to the ends of its range.

A weight of the net cost needs no new simulation, so its effect is exact. Any other parameter is tried on a coarser
model, with fewer peer groups and replications. What it changes there is added to the full comparison's difference.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from abm.settings import Market
from policies.economy import EconomyLaw
from policies.errors import InputError
from policies.parameters import Values
from regulators import Regime
from scenarios.banks import parameters
from scenarios.banks.group import OF_THE_FIT, Banks
from scenarios.banks.parameters import Depths, Traits
from scenarios.experiments.running.batches import Arm, arms_for
from scenarios.experiments.running.study import Study
from scenarios.results.metrics import summarise
from scenarios.spec.scenario import Scenario

METRICS = (
    "default_rate",
    "loss_rate",
    "insurer_loss",
    "fund_dry",
    "loan_spread",
    "lending",
    "net_cost",
    "systemic_rate",
)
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
_PEER_GROUPS = 10
_FEWEST_REPLICATIONS, _THINNING = 32, 6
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
    scenario, usual = scenario.completed(), parameters.of_the_economy(scenario.estimated())
    estimated, weights = scenario.estimated(), scenario.market.model_dump(exclude_none=True)
    skipped = {name for name, value in weights.items() if name != "audit_cost" or value != estimated[name]}
    skipped |= {name for name, value in usual.items() if name != "depths" and getattr(scenario.economy, name) != value}
    skipped |= set() if list(scenario.economy.depths) == usual["depths"] else {*Depths.model_fields}
    for banks in scenario.banks:
        skipped |= {*banks.own, *banks.model_dump(exclude_none=True)}
    skipped |= {"resolution_slope"} if "resolution_cost" in skipped else set()
    skipped |= {"loss_spillover"} if "spillover" in skipped else set()
    skipped |= set() if scenario.stress.path else {*_OF_YIELDS}
    skipped |= set() if scenario.has_market else {*Market.model_fields}
    skipped |= {"fragile_run_rate"} if all(regime.promises_all for regime in regimes.values()) else set()
    moves = [
        Move(name, end, setting, entry.how)
        for name, entry in parameters.entries(scenario.banks[0].estimates).items()
        for end, setting in (("low", entry.low), ("high", entry.high))
        if name not in skipped and (setting < entry.value if end == "low" else setting > entry.value)
    ]
    if not moves:
        raise InputError("sensitivity has nothing to move: every parameter that matters here is set, or has no range")
    return moves


def vary_parameters(
    study: Study,
    scenario: Scenario,
    regimes: Mapping[str, Regime],
    frozen: bool,
    moves: list[Move],
    central: pd.DataFrame,
) -> tuple[pd.DataFrame, Values]:
    """The table, and for each regime and metric the range of its difference and whether that keeps its sign."""

    def refitted(estimates: Values) -> Scenario:
        """New estimates drop the old fit."""
        fewer = min(scenario.replications, max(scenario.replications // _THINNING, _FEWEST_REPLICATIONS))
        moved = scenario.replace(banks=[_coarser(banks, estimates) for banks in scenario.banks], replications=fewer)
        if estimates.keys() & {*EconomyLaw.model_fields, *Depths.model_fields}:
            keys = parameters.of_the_economy(moved.estimated())
            moved = moved.set(**{name: keys[name] for name in (estimates.keys() & keys.keys() or ["depths"])})
        return moved.calibrated(study.map)

    def tried(move: Move) -> Scenario:
        change = {move.parameter: move.setting}
        if move.parameter in Market.model_fields:
            return scenario.set(**change)
        keeps_fit = move.parameter in Traits.model_fields and move.parameter not in OF_THE_FIT
        return coarse.set(**change) if keeps_fit else refitted(change)

    def differences(arms: list[Arm]) -> pd.Series:
        return _differences(summarise(study.run(arms, publish=False), only=METRICS))

    study.progress.say(f"Sensitivity to {len(moves)} changes")
    coarse = refitted({})
    scenarios = [coarse, *study.in_turn(tried, moves)]
    comparisons = [arms_for(one, regimes, frozen) for one in scenarios]
    study.run(list(itertools.chain(*comparisons)), publish=False)  # all in one go, which keeps every core busy
    whole, (rough, *moved) = _differences(central), map(differences, comparisons)
    rows = [
        pd.DataFrame({"difference": found if move.parameter in Market.model_fields else whole - rough + found})
        .assign(central=whole)
        .dropna()
        .reset_index()
        .assign(**move._asdict())
        for move, found in zip(moves, moved, strict=True)
    ]
    table = pd.concat(rows, ignore_index=True)[list(SENSITIVITY)]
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


def _coarser(banks: Banks, changes: Values) -> Banks:
    estimates = {**parameters.as_stored(banks.estimated(), banks.estimates), **changes}
    return banks.replace(estimates=estimates, peer_groups=min(banks.peer_groups, _PEER_GROUPS))


def _differences(summary: pd.DataFrame) -> pd.Series:
    return summary[summary["metric"].isin(METRICS)].set_index(["regime", "metric"])["difference"].dropna()
