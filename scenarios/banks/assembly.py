"""Lays the groups of a scenario out as one population."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from abm.draws import keys_for, purpose
from abm.preparation.population import PRIME_CLASSES, Group, Population, Sheets
from policies.errors import InputError, Routine, prefixed
from scenarios.banks.fitting import earnings_gap
from scenarios.banks.group import MOST_BANKS, Banks
from scenarios.banks.inferred import TYPICAL
from scenarios.banks.risk import MIX, SMALLEST, USUAL_SIZE, doubt_of
from scenarios.banks.sources import risks_for, row_order, source_of, traits_for
from scenarios.banks.traits import LIMIT, USUAL_LIMIT_POWER, in_dollars
from scenarios.data.text import counted
from scenarios.data.units import parse_unit

_IDS_PER_GROUP = 10**7
_LEAST_COST = 0.05  # the data say little of cheaper failures
_SCALED = {"calm_scale": "prime_pd", "crisis_scale": "prime_crisis_pd", "risky_scale": "risky_crisis_pd"}


def assemble(groups: Sequence[Banks], lines: Sequence[float] = ()) -> tuple[Population, list[str]]:
    """The population, and what the user should know about how it was read.

    Peers on one side of `lines`, the sizes at which rules change, stand together.
    """
    counts = [banks.count or len(source_of(banks).table) for banks in groups]
    if sum(counts) > MOST_BANKS:
        raise InputError(f"the scenario has {sum(counts):,} banks, and the limit is {MOST_BANKS:,}")
    own_ids = any(banks.file and source_of(banks).numbered for banks in groups)
    parts = [_arrays(banks, number, _IDS_PER_GROUP * (number + own_ids)) for number, banks in enumerate(groups)]
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    tier = np.searchsorted(lines, arrays["sheets.dollars"], side="right")
    order = np.lexsort((arrays["bank_id"], tier, arrays["peer"], arrays["group"]))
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
    # A bank keeps its luck when others are added to its file, if it has an id or a name of its own.
    keys = np.array([purpose.__wrapped__(f"{number} {name}") for name in names]) if named else keys_for("bank", bank_id)
    peer, traits = peer_of(banks, ids), _known_traits(banks)
    table = source_of(banks).table if banks.file else pd.DataFrame(index=[0])
    mix = traits[MIX] if "capital" in traits else [[TYPICAL["mix"][name][-1] for name in PRIME_CLASSES]]
    figures = {"size": size} | {f"sheets.{name}": figure for name, figure in _sheets(banks, peer).items()}
    return {name: np.broadcast_to(np.asarray(value, float), ids.shape) for name, value in figures.items()} | {
        "group": np.full(ids.size, number, np.int32),
        "peer": peer,
        "mix": np.broadcast_to(mix / np.sum(np.asarray(mix), axis=1, keepdims=True), (ids.size, len(MIX))),
        "holding_company": np.broadcast_to(_holding_companies(table), ids.shape),
        "book_equity": np.broadcast_to(table.reindex(columns=["tier1"])["tier1"].isna() & bool(banks.file), ids.shape),
        "bank_id": bank_id.astype(np.int64),
        "name": names.astype(object),
        "code": codes.astype(object),
        "key": keys,
    }


def _known_traits(banks: Banks) -> pd.DataFrame:
    """Textbook banks have no balance sheet, and so one row without columns."""
    return traits_for(banks) if banks.count is None or banks.like else pd.DataFrame(index=[0])


def _holding_companies(table: pd.DataFrame) -> NDArray[np.object_]:
    if "holding_company_name" not in table and "holding_company" not in table:
        return np.array([""], object)
    known = table.reindex(columns=["holding_company_name", "holding_company"]).astype("string").replace("", pd.NA)
    return known["holding_company_name"].fillna("RSSD " + known["holding_company"]).fillna("").to_numpy(object)


def _sheets(banks: Banks, peer: NDArray[np.int32]) -> dict[str, ArrayLike]:
    insured = banks.cohort.usual_insured_share if banks.insured_share is None else banks.insured_share
    usual, traits = banks.estimated(), _known_traits(banks)
    sheets: dict[str, ArrayLike] = {
        **dict.fromkeys(Sheets._fields, 0.0),
        **dict.fromkeys(("capital", "loans", "risky_share"), np.nan),
        **dict.fromkeys(("deposit_share", "domestic_share", "cost_scale", *_SCALED), 1.0),
        "insured_share": insured,
        "dollars": traits.get("dollars", np.nan),
        "file_limit": traits.get("file_limit", LIMIT),
        "limit_power": traits.get("limit_power", USUAL_LIMIT_POWER),
    }
    if banks.count and banks.unit:
        sheets["dollars"] = banks.size * in_dollars(parse_unit(banks.unit))
    if not banks.cohort.fits_data:
        return sheets
    for key in ("securities_share", "securities_duration", "loan_duration"):
        name = key.removesuffix("_share")
        from_file = traits.get(name, np.nan) if getattr(banks, key) is None else np.nan
        sheets[name] = np.nan_to_num(from_file, nan=usual[key])
    for name in ("fragile_run_rate", "flight"):
        sheets[name] = usual[name] if banks.is_estimated else getattr(banks, name) or 0.0
    if "capital" not in traits:
        return sheets

    sheets |= {f"{name}_share": traits[name] for name in ("insured", "domestic", "outranked", "secured")}
    sheets |= {"deposit_share": traits["deposits"], "securities_discount": traits["securities_discount"]}
    opens_as_itself = banks.start == "data" and not banks.like
    if opens_as_itself:
        sheets |= {name: traits[name] for name in ("capital", "loans", "risky_share")}
    if banks.is_estimated:
        sheets |= _own_risks(banks, peer[: len(traits)])
        sheets |= {name: usual[name] for name in ("calm_share", "persistence", "onset_loss", "onset_slope")}
    if banks.is_estimated and opens_as_itself:
        signs = source_of(banks).table.reindex(columns=["problem_loans", "return_on_assets"])
        sheets["legacy_shown"] = signs.notna().mean(axis=1).to_numpy()
        sheets["legacy_loss"] = usual["problem_loan_loss"] * traits["problem_loans"] + earnings_gap(traits["earnings"])
        # Where a file does not list problem loans, its banks are taken to have the usual ones.
        if "problem_loans" in source_of(banks).table:
            sheets["usual_loss"] = usual["problem_loan_loss"] * usual["usual_problem_loans"]
    return sheets


def _own_risks(banks: Banks, peer: NDArray[np.int32]) -> dict[str, ArrayLike]:
    """How each fitted bank differs from the peer group whose policy it follows."""
    usual, traits, risks = banks.estimated(), traits_for(banks), risks_for(banks)
    peers = pd.DataFrame(banks.peer_parameters()).iloc[peer].set_index(risks.index)
    cost = peers["resolution_cost"]
    by_size = cost - usual["resolution_slope"] * np.log10(traits["dollars"].clip(lower=SMALLEST) / USUAL_SIZE).fillna(0)
    return {
        "other_assets": traits["other_assets"],
        "cost_scale": (by_size.clip(lower=cost.clip(upper=_LEAST_COST)) / cost).where(cost > 0, 1.0),
        "onset_spread": usual["onset_spread"] * np.sqrt(risks["lumpiness"]),
        "doubt": doubt_of(source_of(banks).table, traits, risks, usual),
    } | {name: (risks[key] / peers[key]).where(peers[key] > 0, 1.0) for name, key in _SCALED.items()}


def _notes(banks: Banks) -> list[str]:
    if banks.count is not None:
        return []
    prefix = f"{Path(banks.file).name}: " if banks.file else ""
    notes = [prefixed(prefix, note) for note in source_of(banks).notes]
    if not banks.cohort.fits_data:
        notes.append(f"{banks.kind} banks take only their size from the balance sheets.")
    elif not banks.is_version_1 and "tier1" in source_of(banks).table:
        notes.append(Routine(f"{prefix}Capital is Tier 1, where the file has it."))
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
