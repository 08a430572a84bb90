"""Lays the groups of a scenario out as one population."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from abm.draws import keys_for, purpose
from abm.preparation.population import Group, Population, Sheets
from policies.errors import InputError
from scenarios.banks.fitting import usual_earnings
from scenarios.banks.group import MOST_BANKS, Banks
from scenarios.banks.sources import row_order, source_of, traits_for
from scenarios.data.tables import counted

_IDS_PER_GROUP = 10**7
_USUAL_SIZE = 3e8  # dollars: the size at which a bank's resolution_cost is the estimate
_SMALLEST, _LEAST_COST = 3e7, 0.05  # the data say little of smaller banks, or of cheaper failures
_EARNINGS_GAP = (-0.005, 0.04)


def assemble(groups: Sequence[Banks]) -> tuple[Population, list[str]]:
    """The population, and what the user should know about how it was read."""
    counts = [banks.count or len(source_of(banks).table) for banks in groups]
    if sum(counts) > MOST_BANKS:
        raise InputError(f"the scenario has {sum(counts):,} banks, and the limit is {MOST_BANKS:,}")
    own_ids = any(banks.file and source_of(banks).numbered for banks in groups)
    parts = [_arrays(banks, number, _IDS_PER_GROUP * (number + own_ids)) for number, banks in enumerate(groups)]
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.lexsort((arrays["bank_id"], arrays["peer"], arrays["group"]))
    arrays = {name: array[order] for name, array in arrays.items()}
    if len(groups) > 1 and (repeated := pd.Index(arrays["bank_id"]).duplicated()).any():
        raise InputError(f"bank {arrays['bank_id'][repeated][0]} is in two groups of banks: list each bank once")
    stops = np.cumsum(counts).tolist()
    layout = tuple(
        Group(kind=banks.cohort, columns=slice(stop - count, stop), peers=banks.peer_parameters(), agent=banks.agent)
        for banks, count, stop in zip(groups, counts, stops, strict=True)
    )
    sheets = Sheets._make(arrays.pop(f"sheets.{name}") for name in Sheets._fields)
    return Population(groups=layout, sheets=sheets, **arrays), [note for banks in groups for note in _notes(banks)]


def peer_of(banks: Banks, ids: NDArray[np.int64]) -> NDArray[np.int32]:
    """Each bank's place among the group's `peers`."""
    if not banks.peers or banks.like:
        return np.zeros(len(ids), np.int32)
    if banks.fitted_to and banks.fitted_to != row_order(banks):
        raise InputError(
            f"{banks.file} has no ids, and its rows are not those that peers were fitted to: "
            "restore their order, or remove peers to fit them again"
        )
    listed = pd.Index([one for peer in banks.peers for one in peer["ids"]])
    if listed.has_duplicates:
        raise InputError(f"bank {listed[listed.duplicated()][0]} is listed in peers twice")
    found = listed.get_indexer(ids)
    if (found < 0).any():
        raise InputError(
            f"bank {ids[found < 0][0]} is in none of peers: add it to one, or remove peers to fit them again"
        )
    peer = np.repeat(np.arange(len(banks.peers), dtype=np.int32), [len(peer["ids"]) for peer in banks.peers])[found]
    if np.unique(peer).size < len(banks.peers):
        raise InputError("one of peers lists none of these banks: remove it, or remove peers to fit them again")
    return peer


def _arrays(banks: Banks, number: int, first_id: int) -> dict[str, np.ndarray]:
    if banks.count is not None:
        ids, size, numbered = np.arange(1, banks.count + 1), banks.size, False
        names = codes = np.full(banks.count, "", object)
    else:
        source = source_of(banks)
        ids, names, codes, size = (source.table[name].to_numpy() for name in ("bank_id", "name", "code", "assets"))
        numbered = source.numbered
    bank_id = ids if numbered else first_id + ids
    named = banks.file is not None and not numbered and pd.Index(names).is_unique and all(names)
    figures = {"size": size} | {f"sheets.{name}": figure for name, figure in _sheets(banks).items()}
    return {name: np.broadcast_to(np.asarray(value, float), ids.shape) for name, value in figures.items()} | {
        "group": np.full(ids.size, number, np.int32),
        "peer": peer_of(banks, ids),
        "bank_id": bank_id.astype(np.int64),
        "name": names.astype(object),
        "code": codes.astype(object),
        # A bank keeps its luck when others are added to its file, if it has an id or a name of its own.
        "key": np.array([purpose.__wrapped__(f"{number} {name}") for name in names])
        if named
        else keys_for("bank", bank_id),
    }


def _known_traits(banks: Banks) -> pd.DataFrame:
    """Textbook banks have no balance sheet, and so one row without columns."""
    return traits_for(banks) if banks.count is None or banks.like else pd.DataFrame(index=[0])


def _sheets(banks: Banks) -> dict[str, ArrayLike]:
    insured = banks.cohort.usual_insured_share if banks.insured_share is None else banks.insured_share
    sheets: dict[str, ArrayLike] = dict.fromkeys(Sheets._fields, 0.0) | dict.fromkeys(
        ("capital", "loans", "risky"), np.nan
    )
    sheets |= {"insured_share": insured, "deposit_share": 1.0, "cost_scale": 1.0}
    if not banks.cohort.fits_data:
        return sheets
    usual, traits = banks.estimated(), _known_traits(banks)
    for name, key in (("securities", "securities_share"), ("securities_duration",) * 2, ("loan_duration",) * 2):
        from_file = traits.get(name, np.nan) if getattr(banks, key) is None else np.nan
        sheets[name] = np.nan_to_num(from_file, nan=usual[key])
    sheets["fragile_run_rate"] = usual["fragile_run_rate"] if banks.is_estimated else banks.fragile_run_rate or 0.0
    if "capital" not in traits:
        return sheets

    sheets |= {f"{name}_share": traits[name] for name in ("insured", "outranked", "secured")}
    sheets |= {"deposit_share": traits["deposits"], "securities_discount": traits["securities_discount"]}
    opens_as_itself = banks.start == "data" and not banks.like
    if opens_as_itself:
        sheets |= {name: traits[name] for name in ("capital", "loans", "risky")}
    if banks.is_estimated:
        cost = banks.peer_parameters()[0]["resolution_cost"]
        by_size = cost - usual["resolution_slope"] * np.log10(
            traits["dollars"].clip(lower=_SMALLEST) / _USUAL_SIZE
        ).fillna(0)
        sheets |= {
            "other_assets": traits["other_assets"],
            "cost_scale": by_size.clip(lower=min(cost, _LEAST_COST)) / cost if cost else 1.0,
        }
    if banks.is_estimated and opens_as_itself:
        weak_earnings = (usual_earnings(traits["earnings"]) - traits["earnings"]).clip(*_EARNINGS_GAP)
        sheets |= {name: usual[name] for name in ("calm_share", "persistence")}
        sheets["legacy_loss"] = usual["problem_loan_loss"] * traits["problem_loans"] + weak_earnings
        # Where a file does not list problem loans, its banks are taken to have the usual ones.
        sheets["usual_loss"] = (
            usual["problem_loan_loss"] * usual["usual_problem_loans"] * ("problem_loans" in source_of(banks).table)
        )
    return sheets


def _notes(banks: Banks) -> list[str]:
    if banks.count is not None:
        return []
    prefix = f"{Path(banks.file).name}: " if banks.file else ""
    notes = [prefix + note for note in source_of(banks).notes]
    if not banks.cohort.fits_data:
        notes.append(f"{banks.kind} banks take only their size from the balance sheets.")
    elif not banks.is_version_1 and "tier1" in source_of(banks).table:
        notes.append(f"{prefix}Capital is Tier 1, where the file has it.")
    return notes


def rate_notes(banks: Banks) -> list[str]:
    """What had to be assumed for a change in yields."""
    usual, traits = banks.estimated(), _known_traits(banks)
    holds = {"securities_duration": traits.get("securities", 1.0) != 0, "loan_duration": traits.get("loans", 1.0) > 0}
    gaps = {name: (traits.reindex(columns=[name])[name].isna() & held).sum() for name, held in holds.items()}
    assumed = [
        f"{name} = {usual[name]:g} years" + (f" ({counted(count, 'bank')})" if count < len(traits) else "")
        for name, count in gaps.items()
        if count and getattr(banks, name) is None
    ]
    notes = [f"Assumed for lack of repricing bands: {' and '.join(assumed)}."] if assumed else []
    if banks.file and "securities_cost" not in source_of(banks).table:
        notes.append(
            "The file has no amortised cost and fair value of securities, so banks open without unrealised losses."
        )
    return notes
