"""Fits a group's peer groups, and says how well that went."""

from collections.abc import Iterable

import pandas as pd

from abm.kinds.cohort import Context
from abm.kinds.commercial.cohort import CommercialCohort
from abm.preparation.solving import Request, answer
from abm.settings import Settings
from abm.threads import Mapper, in_parallel
from policies.economy import EconomyLaw
from policies.parameters import Values
from regulators import Regime
from regulators.tiers import numbers_at, size_lines
from scenarios.banks.assembly import peer_of
from scenarios.banks.fitting import PRICE_TO_BOOK, Chosen, Task, fit, misses, state_of_books
from scenarios.banks.group import Banks
from scenarios.banks.parameters import as_stored
from scenarios.banks.peers import Target, peer_groups, targets_of, typical_risks
from scenarios.banks.sources import risks_for, row_order, source_of, traits_for
from scenarios.data.text import counted

_BASEL3_FROM = 2015  # in the US; before that, Basel I bound all but the largest banks
_BOOM_YEARS = range(2004, 2008)
_BOUNDS = {"overhead": (-0.2, 0.2), "loan_slope": (2.0,), "captive_loans": (1.0,), "distress_level": (0.0, 1.0)}
_MISSED = {
    "capital": "capital",
    "loans": "loans",
    "risky": "risky loans",
    "price_to_book": f"a share price of {PRICE_TO_BOOK[0]:g} to {PRICE_TO_BOOK[1]:g} times book",
}


def preset_of_fit(banks: Banks) -> str:
    """`calibration_regime = "basel"` asks for the Basel accord of the books' date, whatever their currency."""
    if banks.calibration_regime not in (None, "basel"):
        return str(banks.calibration_regime)
    source = source_of(banks)
    if source.date and source.date.year < _BASEL3_FROM:
        return "basel1"
    is_american = source.date and source.unit and source.unit.currency == "$"
    return "us-2025" if is_american and not (banks.calibration_regime or banks.version) else "basel3"


def are_of_a_boom(banks: Banks) -> bool:
    """Whether their books date from the boom before 2008."""
    date = source_of(banks).date if banks.is_estimated else None
    return bool(date and date.year in _BOOM_YEARS)


def economy_of_books(economy: EconomyLaw, groups: Iterable[Banks]) -> EconomyLaw:
    """Books of a boom open in one, unless the economy says otherwise."""
    in_boom = economy.opening_state is None and economy.has_booms and any(map(are_of_a_boom, groups))
    return economy.replace(opening_state="boom") if in_boom else economy


def with_peers(banks: Banks, settings: Settings, mapper: Mapper = in_parallel) -> Banks:
    """The group with its peer groups fitted, if they still need to be."""
    if not banks.needs_fit:
        return banks
    traits, risks = traits_for(banks), risks_for(banks)
    lines = size_lines(Regime(preset=preset_of_fit(banks)).tiers)
    group = peer_groups(traits, risks, lines, banks.peer_groups)
    estimated, shared, typical = banks.estimated(), banks.shared_parameters(), typical_risks(traits, risks, group)
    response, run_share = estimated["loan_response"], estimated["run_share"]
    tasks = [
        Task(target, shared | own, banks.own, response, run_share, _context(banks, settings, target))
        for target, own in zip(targets_of(traits, group), typical, strict=True)
    ]
    ids = source_of(banks).table["bank_id"].to_numpy()
    peers = [
        {name: value for name, value in own.items() if name not in banks.own}
        | fitted
        | ({} if banks.like else {"ids": ids[group == number].tolist()})
        for number, (own, fitted) in enumerate(zip(typical, mapper(fit, tasks), strict=True))
    ]
    return banks.replace(peers=peers, estimates=as_stored(estimated, banks.estimates), fitted_to=row_order(banks))


def with_new_risks(banks: Banks, estimates: Values) -> Banks:
    """Fitted banks under slightly different estimates, with their peer groups' risks changed but nothing refitted."""
    moved = banks.replace(estimates=dict(estimates))
    group = peer_of(banks, source_of(banks).table["bank_id"].to_numpy())
    risks = typical_risks(traits_for(banks), risks_for(moved), group)
    peers = [peer | own for peer, own in zip(banks.peers, risks, strict=True)]
    return moved.replace(peers=peers, fitted_to=banks.fitted_to)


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

    def row(number: int, chosen: Chosen) -> dict[str, object]:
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
            "required_capital": chosen.required,
            **{f"misses_{name}": name in misses(target, chosen) for name in _MISSED},
            "at_bound": any(banks.peers[number].get(name) in ends for name, ends in _BOUNDS.items()),
            **{name: value for name, value in parameters[number].items() if value is not None},
        }

    return pd.DataFrame([row(*numbered) for numbered in enumerate(mapper(_chosen, requests))])


def fit_notes(banks: Banks, table: pd.DataFrame) -> list[str]:
    def who(flags: pd.Series) -> str:
        count, share = table["banks"][flags].sum(), table["share_of_assets"][flags].sum()
        return "these banks" if banks.like else f"{counted(count, 'bank')}, with {share:.1%} of assets"

    all_short = (table["capital"] < table["required_capital"])[table["misses_capital"]].all()
    reasons = {"capital": ", because the rules require more"} if all_short else {}
    notes = [
        f"The fit misses {what} for {who(table[f'misses_{name}'])}{reasons.get(name, '')}."
        for name, what in _MISSED.items()
        if table[f"misses_{name}"].any()
    ]
    if table["at_bound"].any():
        bound = [name for name, ends in _BOUNDS.items() if any(peer.get(name) in ends for peer in banks.peers)]
        notes.append(f"The fit hits a bound of {' or '.join(bound)} for {who(table['at_bound'])}.")
    return [" ".join([*notes, "`bankabm calibrate --groups` shows each peer group."])] if notes else []


def _chosen(request: Request) -> Chosen:
    return Chosen.of(answer(request).policy, state_of_books(request.context.economy))


def _context(banks: Banks, settings: Settings, target: Target) -> Context:
    regime = Regime(preset=preset_of_fit(banks))
    rules = regime.within(numbers_at(regime.tiers, target.dollars))
    economy = economy_of_books(settings.economy, [banks])
    return Context(rules, economy, settings.steps_per_year, target.insured_share, fineness=settings.fineness)
