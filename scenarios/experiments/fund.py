"""The fund, and the premium, that keep the insurer solvent."""

import math
from typing import Any, Unpack

import pandas as pd

from policies.errors import InputError
from scenarios.estimates import ENOUGH_IN_TAIL, Estimate, Metric, Tail, as_rows, summarise
from scenarios.experiments.sweep import with_keys
from scenarios.files import ScenarioLike, load_scenario
from scenarios.results import Results
from scenarios.running.batches import Arm
from scenarios.running.study import Findings, Options, Study, conduct
from scenarios.scenario import Scenario

_USUAL_HORIZON = 10
_MOST_TRIALS = 7
_HIGHEST_PREMIUM = 0.1
_CLOSE_ENOUGH = 0.03


def size_fund(
    scenario: ScenarioLike = None, *, confidence: float = 0.99, horizon: float | None = None, **options: Unpack[Options]
) -> Results:
    """Two ways to keep the fund above zero throughout the horizon, with probability `confidence`.

    One is the opening fund that does it at the present premiums. The other is the premium that does it with the
    present fund; banks re-optimise at each premium tried. The horizon is by default the scenario's `years` if it
    gives them, and else 10. Unless it gives `replications`, there are enough for ten to lie in the tail.
    """
    scenario = _for_sizing(load_scenario(scenario), confidence, horizon)
    metrics: dict[str, Metric] = {
        "fund_needed": Tail("Opening fund needed", "amount", "fund_needed", confidence),
        "ratio_needed": Tail("The same / insured deposits", "share", "ratio_needed", confidence),
        "premium_needed": Tail("Premium still lacking, with the present fund", "share", "premium_needed", confidence),
    }

    def body(study: Study, scenario: Scenario) -> Findings:
        regime, arms, frames = scenario.regime, [], []

        def lacking_at(premium: float) -> Estimate:
            # Both tiers move together.
            problem_premium = min(max(regime.problem_premium + premium - regime.premium, 0.0), 0.5)
            changed = scenario.set(premium=premium, problem_premium=problem_premium)
            label = "fair premiums" if regime.pricing == "fair" else f"premium={premium:.10g}"
            arms.append(Arm(label, changed, keys={"premium": premium}))
            frames.append(_with_ratio(*study.run(arms[-1:])))
            return metrics["premium_needed"].estimate(as_rows(frames[-1]))

        premium, answer = regime.premium, None
        for _ in range(_MOST_TRIALS):
            lacking = lacking_at(premium)
            if regime.pricing == "fair":
                break
            if abs(lacking.value) <= _CLOSE_ENOUGH * premium or (premium == 0 and lacking.value <= 0):
                answer = Estimate(*(max(premium + part, 0.0) for part in lacking))._asdict()
                break
            premium = float(f"{max(premium + lacking.value, 0.0):.4g}")
            if premium > _HIGHEST_PREMIUM or any(arm.keys["premium"] == premium for arm in arms):
                break
        first = as_rows(frames[0])
        facts: dict[str, Any] = {
            name: metrics[f"{name}_needed"].estimate(first)._asdict() for name in ("fund", "ratio")
        }
        return Findings(with_keys(summarise(frames, metrics), arms), facts=facts | {"premium": answer})

    return conduct("fund", scenario, {"confidence": confidence}, body, keep=("system",), **options)


def _for_sizing(scenario: Scenario, confidence: float, horizon: float | None) -> Scenario:
    if not 0.5 <= confidence <= 0.9999:
        raise InputError(f"confidence = {confidence} is not allowed: it must be from 0.5 to 0.9999, as in 0.99")
    if scenario.burn_in or any(regime.fund_rules for regime in scenario.regimes().values()):
        raise InputError("a fund is sized from the first step and at fixed premiums: leave out burn_in and fund_rules")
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


def _with_ratio(replications: pd.DataFrame) -> pd.DataFrame:
    return replications.assign(ratio_needed=replications["fund_needed"] / replications["opening_insured_deposits"])
