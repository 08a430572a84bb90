"""Peer groups of banks that look alike, and the balance sheet that each group is fitted to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from policies.numerics.gaussian import Floats
from scenarios.banks.risk import LARGEST, SMALLEST, USUAL_SIZE

PEER_GROUPS = 64
_MOST_GIANTS = 12
_GIANT = 0.01  # of all assets
_CARD_LENDER = 8  # times the median bank's losses in calm


class Target(NamedTuple):
    """A peer group's typical bank. Amounts are shares of assets."""

    capital: float
    prime: float
    risky: float
    risk_weighted: float  # NaN if unknown
    tier2: float
    other_assets: float
    earnings: float
    uninsured: float  # deposits
    insured_share: float  # of liabilities
    dollars: float  # the assets of its median bank; NaN if unknown
    # What the grid must span, to hold nearly all members.
    least_prime: float
    most_prime: float
    most_risky: float


def peer_groups(
    traits: pd.DataFrame, risks: pd.DataFrame, lines: Sequence[float], count: int = PEER_GROUPS
) -> NDArray[np.intp]:
    """Each bank's group. The giants stand alone and card lenders apart, and no group straddles a size in `lines`.

    Then the most varied group is cut in two, again and again. The scales make a unit of each trait matter about equally
    for a bank's policy. Outliers are clipped so that they do not use up the groups, and cuts are rounded so that one
    more bank seldom moves them.
    """
    risky, assets = (traits["loans"] * traits["risky_share"]).to_numpy(), traits["assets"].to_numpy()
    prime, dollars = traits["loans"] - risky, traits["dollars"].fillna(USUAL_SIZE)
    scaled = np.c_[
        np.log(traits["capital"].clip(0.04, 0.8)) / 0.1,
        prime / 0.07,
        np.sqrt(risky) / 0.06,
        np.sqrt(prime * risks["prime_crisis_pd"]) / 0.04,
        np.log10(dollars.clip(SMALLEST, LARGEST)) / 0.8,
    ].round(6)
    largest = np.argsort(-assets, kind="stable")[: min(_MOST_GIANTS, count // 4)]
    # Where many banks are of one size, none of them is a giant.
    giants = largest[assets[largest] > max(_GIANT * assets.sum(), np.median(assets))]
    others = np.setdiff1d(np.arange(assets.size), giants)
    weights = np.zeros(assets.size)
    weights[others] = _weights(assets[others])

    def spread(members: NDArray[np.intp]) -> Floats:
        centred = scaled[members] - np.average(scaled[members], axis=0, weights=weights[members])
        return np.round((weights[members, None] * centred**2).sum(axis=0), 9)

    # A card lender's losses are high and steady. As a multiple of other banks' they would be high and wild.
    lends_on_cards = (risks["prime_pd"] > _CARD_LENDER * risks["prime_pd"].median()).to_numpy()
    kind = (2 * np.searchsorted(lines, dollars, side="right") + lends_on_cards)[others]
    groups = [others[kind == number] for number in np.unique(kind)]
    spreads = list(map(spread, groups))
    while len(groups) + giants.size < count:
        widest, trait = np.unravel_index(np.argmax(spreads), (len(groups), scaled.shape[1]))
        members = groups[widest]
        values = scaled[members, trait]
        if np.ptp(values) < 1e-3:
            break
        mean = float(np.average(values, weights=weights[members]))
        cut = round(mean, 1) if values.min() < round(mean, 1) <= values.max() else mean
        groups[widest : widest + 1] = halves = [members[values < cut], members[values >= cut]]
        spreads[widest : widest + 1] = map(spread, halves)
    group = np.empty(assets.size, np.intp)
    for number, members in enumerate([*giants[:, None], *groups]):
        group[members] = number
    return group


def targets_of(traits: pd.DataFrame, group: NDArray[np.integer]) -> list[Target]:
    risky = traits["loans"] * traits["risky_share"]
    ratios = traits[["capital", "risk_weighted", "tier2", "other_assets"]].assign(
        prime=traits["loans"] - risky,
        risky=risky,
        earnings=traits["earnings"].clip(-0.01, 0.03),
        uninsured=(traits["deposits"] - traits["insured"]) * (1 - traits["capital"]).clip(0, 1),
    )
    members = ratios.groupby(group)
    spans = {
        "least_prime": members["prime"].quantile(0.05),
        "most_prime": members["prime"].quantile(0.95),
        "most_risky": members["risky"].quantile(0.95),
    }
    targets = _means(ratios, _weights_in_groups(traits, group), group).assign(**spans).round(4)
    targets["insured_share"] = _means(traits[["insured"]], traits["assets"].to_numpy(), group).round(3)
    targets["dollars"] = traits["dollars"].groupby(group).median()
    return [Target(**row) for row in targets.to_dict("records")]


def typical_risks(traits: pd.DataFrame, risks: pd.DataFrame, group: NDArray[np.integer]) -> list[dict[str, float]]:
    """Each group's mean. Mishaps matter by the number of banks that they strike, so they are not weighed by size."""
    means = _means(risks, _weights_in_groups(traits, group), group)
    means["mishap_rate"] = risks["mishap_rate"].groupby(group).mean()
    return list(means.map(lambda value: float(f"{value:.4g}")).to_dict("records"))


def _means(figures: pd.DataFrame, weights: Floats, group: NDArray[np.integer]) -> pd.DataFrame:
    """Over the banks that have each figure."""
    return figures.mul(weights, axis=0).groupby(group).sum() / figures.notna().mul(weights, axis=0).groupby(group).sum()


def _weights_in_groups(traits: pd.DataFrame, group: NDArray[np.integer]) -> Floats:
    alone, weights = np.bincount(group)[group] == 1, np.ones(len(traits))
    if not alone.all():
        weights[~alone] = _weights(traits["assets"].to_numpy()[~alone])
    return weights


def _weights(assets: Floats) -> Floats:
    """Half by number and half by size, since users read both default rates and totals."""
    return 1 / assets.size + assets / assets.sum()
