"""Fits a group's peer groups, and says how well that went."""

import numpy as np
import pandas as pd

from abm.kinds.cohort import Context
from abm.kinds.commercial.cohort import CommercialCohort
from abm.preparation.solving import Request, answer
from abm.settings import Settings
from abm.threads import Mapper, in_parallel
from regulators import Regime
from scenarios.banks.assembly import peer_of
from scenarios.banks.fitting import PRICE_TO_BOOK, Outcome, Task, fit, misses
from scenarios.banks.group import Banks
from scenarios.banks.parameters import with_own_ranges
from scenarios.banks.peers import PEER_GROUPS, Target, peer_groups, targets_of
from scenarios.banks.sources import row_order, source_of, traits_for

_BASEL3_FROM = 2015  # in the US; before that, Basel I bound all but the largest banks
_BOUNDS = {"overhead": (-0.2, 0.2), "loan_slope": (2.0,), "captive_loans": (1.0,), "distress_level": (0.0, 1.0)}
_MISSED = {
    "capital": "capital",
    "loans": "loans",
    "risky": "risky loans",
    "price_to_book": f"a share price of {PRICE_TO_BOOK[0]:g} to {PRICE_TO_BOOK[1]:g} times book",
}


def preset_of_fit(banks: Banks) -> str:
    date = source_of(banks).date if banks.count is None else None
    accord = "basel1" if date and date.year < _BASEL3_FROM else "basel3"
    return accord if banks.calibration_regime == "basel" else banks.calibration_regime or accord


def with_peers(banks: Banks, settings: Settings, mapper: Mapper = in_parallel, count: int = PEER_GROUPS) -> Banks:
    """The group with its peer groups fitted, if they still need to be."""
    if not banks.needs_fit:
        return banks
    traits, estimated = traits_for(banks), banks.estimated()
    group = peer_groups(traits, count)
    given = banks.shared_parameters()
    tasks = [
        Task(
            target,
            given,
            banks.own,
            estimated["loan_response"],
            estimated["run_share"],
            _context(banks, settings, target),
        )
        for target in targets_of(traits, group)
    ]
    ids = source_of(banks).table["bank_id"].to_numpy()
    peers = [
        fitted | ({} if banks.like else {"ids": ids[group == n].tolist()})
        for n, fitted in enumerate(mapper(fit, tasks))
    ]
    return banks.replace(peers=peers, estimates=with_own_ranges(estimated, banks.estimates), fitted_to=row_order(banks))


def fit_table(banks: Banks, settings: Settings, mapper: Mapper = in_parallel) -> pd.DataFrame:
    """A row for each fitted peer group: what it holds, what its policy chooses, and what that misses."""
    traits = traits_for(banks)
    group = peer_of(banks, source_of(banks).table["bank_id"].to_numpy())
    sizes = traits["assets"].groupby(group).agg(["size", "sum"]).to_numpy()

    targets, parameters = targets_of(traits, group), banks.peer_parameters()
    requests = [
        Request(CommercialCohort, own, _context(banks, settings, target))
        for own, target in zip(parameters, targets, strict=True)
    ]

    def row(number: int, chosen: Outcome) -> dict[str, object]:
        target = targets[number]
        loans = target.prime + target.risky
        return {
            "banks": int(sizes[number, 0]),
            "share_of_assets": sizes[number, 1] / sizes[:, 1].sum(),
            "capital": target.capital,
            "loans": loans,
            "risky": target.risky / max(loans, 1e-9),
            "model_capital": chosen.capital,
            "model_loans": chosen.loans,
            "model_risky": chosen.risky / max(chosen.loans, 1e-9),
            "price_to_book": chosen.price_to_book,
            **{f"misses_{name}": name in misses(target, chosen) for name in _MISSED},
            "at_bound": any(banks.peers[number].get(name) in ends for name, ends in _BOUNDS.items()),
            **{name: value for name, value in parameters[number].items() if value is not None},
        }

    return pd.DataFrame([row(*numbered) for numbered in enumerate(mapper(_outcome, requests))])


def fit_notes(banks: Banks, table: pd.DataFrame) -> list[str]:
    def who(flags: pd.Series) -> str:
        count, share = table["banks"][flags].sum(), table["share_of_assets"][flags].sum()
        return (
            "these banks"
            if banks.like
            else f"{count:,} {'bank' if count == 1 else 'banks'}, with {share:.1%} of assets"
        )

    notes = [
        f"The fit misses {what} for {who(table[f'misses_{name}'])}."
        for name, what in _MISSED.items()
        if table[f"misses_{name}"].any()
    ]
    if table["at_bound"].any():
        bound = [
            name
            for name, ends in _BOUNDS.items()
            if np.isin([peer.get(name, np.nan) for peer in banks.peers], ends).any()
        ]
        notes.append(f"The fit hits a bound of {' or '.join(bound)} for {who(table['at_bound'])}.")
    return [" ".join([*notes, "`bankabm calibrate --groups` shows each peer group."])] if notes else []


def _outcome(request: Request) -> Outcome:
    return Outcome.of(answer(request).policy)


def _context(banks: Banks, settings: Settings, target: Target) -> Context:
    regime = Regime(preset=preset_of_fit(banks))
    return Context(regime, settings.economy, settings.steps_per_year, target.insured_share, fineness=settings.fineness)
