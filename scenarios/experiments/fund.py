"""The fund, and the premium, that keep the insurer solvent."""

import math
from collections.abc import Callable
from typing import Any, Unpack

import pandas as pd

from policies.errors import InputError, Routine
from regulators import Regime
from scenarios.experiments.running.batches import Arm
from scenarios.experiments.running.conduct import Findings, conduct
from scenarios.experiments.running.options import Options, shows_options
from scenarios.experiments.running.study import Study
from scenarios.experiments.sweep import with_keys
from scenarios.results.metrics import ENOUGH_IN_TAIL, Estimate, Mean, Metric, Rows, Tail, as_rows, summarise
from scenarios.results.opening import Results
from scenarios.spec.files import ScenarioLike, load_scenario
from scenarios.spec.scenario import Scenario

_USUAL_HORIZON = 10
_MOST_TRIALS = 10
_HIGHEST_PREMIUM = 0.1
_CLOSE_ENOUGH = 0.03
_PREMIUMS = ("premium", "problem_premium")
_PRICES = ("preset", "pricing", *_PREMIUMS)
_DEFICIT = Mean(
    "Losses less premiums / liabilities, yearly",
    "share",
    lambda r: r["insurer_loss"] - r["premiums"],
    lambda r: r["years"] * (r["assets"] - r["capital"]),
)


@shows_options
def size_fund(
    scenario: ScenarioLike = None, *, confidence: float = 0.99, horizon: float | None = None, **options: Unpack[Options]
) -> Results:
    """Three ways to keep the fund above zero throughout the horizon, with probability `confidence`.

    They are the opening fund that does it at the present premiums; the premium at which the fund breaks even on
    average, with the opening fund that then does it; and the premium that does it with the present fund.
    Unless the scenario gives `replications`, there are enough for ten to lie in the tail.

    Args:
        scenario: A `Scenario`, a file or a bundled name. By default, the built-in one.
        confidence: The chance that the fund must last.
        horizon: For how many years. By default the scenario's `years` if it gives them, and otherwise 10.

    Example:
        >>> results = size_fund(Scenario(banks=[{"count": 100}]), confidence=0.9, horizon=2, report=False)
        >>> needed = results.facts["fund"]
        >>> needed["low"] <= needed["value"] <= needed["high"]
        True
    """
    scenario, notes = load_scenario(scenario), []
    regime = scenario.completed().regime
    if regime.fund_rules and "fund_rules" not in regime.given():
        scenario = scenario.set(fund_rules=False)
        notes.append(
            Routine(f"A fund is sized at fixed premiums, so the surcharges and rebates of {regime.preset} are off.")
        )
    scenario = _for_sizing(scenario, confidence, horizon)
    metrics: dict[str, Metric] = {
        "fund_needed": Tail("Opening fund needed", "amount", "fund_needed", confidence),
        "ratio_needed": Tail("Fund needed / insured deposits", "share", "ratio_needed", confidence),
        "premium_needed": Tail("Further premium needed with the present fund", "share", "premium_needed", confidence),
    }

    def body(study: Study, scenario: Scenario) -> Findings:
        trials = _Trials(study, scenario, metrics)
        facts: dict[str, Any] = trials.fund_at(scenario.regime.premium) | {"break_even": None, "premium": None}
        if scenario.regime.pricing != "fair":
            even = trials.search(_DEFICIT.estimate)
            facts["break_even"] = even and {"premium": even} | trials.fund_at(trials.last)
            facts["premium"] = trials.search(metrics["premium_needed"].estimate)
            facts["tried"] = {"lowest": min(trials.tried), "highest": max(trials.tried), "stopped": trials.stopped}
        arms, frames = zip(*trials.tried.values(), strict=True)
        return Findings(with_keys(summarise(frames, metrics), arms), facts=facts)

    return conduct("fund", scenario, {"confidence": confidence}, body, keep=("system",), notes=notes, **options)


class _Trials:
    """Runs of one scenario at several premiums. All premiums move together, and banks re-optimise at each."""

    def __init__(self, study: Study, scenario: Scenario, metrics: dict[str, Metric]) -> None:
        self.study, self.scenario, self.metrics = study, scenario, metrics
        self.tried: dict[float, tuple[Arm, pd.DataFrame]] = {}
        self.last = scenario.regime.premium
        self.stopped = ""  # why the last search found nothing

    def rows_at(self, premium: float) -> Rows:
        regime, self.last = self.scenario.regime, premium
        if premium not in self.tried:
            label = "fair premiums" if regime.pricing == "fair" else f"premium={premium:.10g}"
            arm = Arm(label, self.scenario.set(**_premiums_at(premium, regime)), keys={"premium": premium})
            (frame,) = self.study.run([arm])
            insured = frame["opening_insured_deposits"]
            self.tried[premium] = arm, frame.assign(ratio_needed=frame["fund_needed"] / insured.where(insured > 0))
        return as_rows(self.tried[premium][1])

    def fund_at(self, premium: float) -> dict[str, Any]:
        rows = self.rows_at(premium)
        needed = {name: self.metrics[f"{name}_needed"] for name in ("fund", "ratio")}
        return {
            name: tail.estimate(rows)._asdict() | {"thin_tail": tail.is_thin(rows)} for name, tail in needed.items()
        }

    def search(self, lacking: Callable[[Rows], Estimate]) -> dict[str, float] | None:
        """The premium at which nothing is lacking; None if the search stops without one."""
        premium = self.scenario.regime.premium
        gaps: dict[float, float] = {}
        self.stopped = ""
        while len(gaps) < _MOST_TRIALS and premium not in gaps:
            gap = lacking(self.rows_at(premium))
            # The secant runs to the nearest trial beyond the answer if there is one, and else to the last.
            beyond = [tried for tried, value in gaps.items() if value * gap.value < 0]
            other = min(beyond, key=lambda tried: abs(tried - premium)) if beyond else next(reversed(gaps), None)
            fall = 1.0 if other is None else (gaps[other] - gap.value) / (premium - other)
            if not fall > 0:
                self.stopped = "a higher premium did not bring the fund closer"
                return None
            if abs(gap.value) <= _CLOSE_ENOUGH * premium * fall or (premium == 0 and gap.value <= 0):
                return Estimate._make(max(premium + part / fall, 0.0) for part in gap)._asdict()
            gaps[premium] = gap.value
            premium = float(f"{min(max(premium + gap.value / fall, 0.0), _HIGHEST_PREMIUM):.4g}")
        at_limit = premium == _HIGHEST_PREMIUM
        self.stopped = (
            f"the search ends at {_HIGHEST_PREMIUM:.0%}" if at_limit else f"it had not settled after {len(gaps)} trials"
        )
        return None


def _premiums_at(premium: float, regime: Regime) -> dict[str, float]:
    """The keys that set `premium`, and that move every other premium by as much."""
    others = {"problem_premium": regime.problem_premium}
    for number, tier in enumerate(regime.tiers):
        others |= {f"tiers.{number}.{key}": tier.rules[key] for key in _PREMIUMS if key in tier.rules}
    moved = {key: min(max(rate + premium - regime.premium, 0.0), 0.5) for key, rate in others.items()}
    return moved | {"premium": premium}


def _prices_of_tiers(regime: Regime) -> list[object]:
    return [
        (tier.from_dollars, tier.below_dollars, tier.banks, key, tier.rules[key])
        for tier in regime.tiers
        for key in _PRICES
        if key in tier.rules
    ]


def _for_sizing(scenario: Scenario, confidence: float, horizon: float | None) -> Scenario:
    if not 0.5 <= confidence <= 0.9999:
        raise InputError(f"confidence = {confidence} is not allowed: it must be from 0.5 to 0.9999, as in 0.99")
    if scenario.burn_in or any(regime.fund_rules for regime in scenario.regimes().values()):
        raise InputError("a fund is sized from the first step and at fixed premiums: leave out burn_in and fund_rules")
    of_tiers = [_prices_of_tiers(regime) for regime in scenario.completed().regimes().values()]
    sets_prices = any(change.regime.keys() & _PRICES for change in scenario.regime_changes)
    if sets_prices or any(prices != of_tiers[0] for prices in of_tiers):
        raise InputError(f"a fund is sized at fixed premiums: no regime change may set {', '.join(_PRICES)}")
    if horizon is not None and not horizon > 0:
        raise InputError(f"horizon = {horizon:g} is not allowed: it must be a number of years above 0")
    defaults = {
        "years": _USUAL_HORIZON,
        "replications": max(math.ceil(round(ENOUGH_IN_TAIL / (1 - confidence), 6)), 200),
    }
    scenario = Scenario(**defaults | scenario.given() | ({} if horizon is None else {"years": horizon}))
    least = math.ceil(round(1 / (1 - confidence), 6))
    if scenario.replications < least and not scenario.importance.extra_shocks:
        raise InputError(
            f"{scenario.replications:,} replications cannot show a confidence of {confidence:g}: "
            f"use at least {least:,}, and better {ENOUGH_IN_TAIL * least:,}, or set extra_shocks"
        )
    return scenario
