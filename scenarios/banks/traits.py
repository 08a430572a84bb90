"""What a balance sheet says about a bank's business, and peer groups of banks that look alike."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from policies.commercial.problem import CommercialBusiness
from scenarios.data.banks import (
    DEFAULT_DEPOSIT_SHARE,
    DEFAULT_INSURED_SHARE,
    DEFAULT_LOAN_SHARE,
    DEFAULT_RETURN_ON_ASSETS,
)

PEER_GROUPS = 48
# From US commercial banks' balance sheets at the end of 2007.
_REAL_ESTATE_SHARE = 0.7  # of loans
_OTHER_ASSETS = 0.05  # neither loans, securities nor cash
# Standardised risk weights.
_LIQUID_WEIGHT, _MORTGAGE_WEIGHT, _OTHER_WEIGHT = 0.2, 0.5, 0.6


def traits_of(table: pd.DataFrame) -> pd.DataFrame:
    """Ratios for each bank. Only `risk_weighted` can be NaN."""

    def share(column: str) -> pd.Series:
        return table.get(column, np.nan) / table["assets"]

    capital, loans = share("equity"), share("loans").fillna(DEFAULT_LOAN_SHARE).clip(0, 1)
    deposits = share("deposits").fillna(DEFAULT_DEPOSIT_SHARE * (1 - capital))
    insured = share("insured_deposits").fillna(DEFAULT_INSURED_SHARE * deposits)
    risk_weighted = share("risk_weighted_assets")

    # Risky loans are construction loans, which files rarely list. Risk-weighted assets give away the real-estate
    # loans that carry a full weight, as home mortgages do not; and the more of its assets a bank puts into those,
    # the larger the share of them that is taken to be construction.
    estate = share("real_estate_loans").fillna(loans - share("business_loans") - share("consumer_loans"))
    known = estate.notna() | share("construction_loans").notna() | risk_weighted.notna()
    estate = estate.fillna(_REAL_ESTATE_SHARE * loans).clip(0, loans)
    liquid = (share("securities") + share("cash")).fillna(1 - loans - _OTHER_ASSETS).clip(0, 1 - loans)
    all_mortgages = (
        loans - (1 - _MORTGAGE_WEIGHT) * estate + _LIQUID_WEIGHT * liquid + _OTHER_WEIGHT * (1 - loans - liquid)
    )
    commercial = ((risk_weighted - all_mortgages) / (1 - _MORTGAGE_WEIGHT)).fillna(estate / 2).clip(0, estate)
    risky = share("construction_loans").fillna(commercial**2).clip(0, loans)
    usual = CommercialBusiness.model_fields["max_risky"].default
    return pd.DataFrame(
        {
            "capital": capital,
            "loans": loans,
            "risky": (risky / loans).where(known, usual).fillna(0.0),
            "risk_weighted": risk_weighted,
            "earnings": pd.Series(table.get("return_on_assets", np.nan), table.index).fillna(DEFAULT_RETURN_ON_ASSETS),
            "insured": (insured / (1 - capital)).where(capital < 1, 1.0).clip(0, 1),
        }
    )


def peer_groups(traits: pd.DataFrame) -> NDArray[np.intp]:
    """Each bank's group, found by cutting the most varied group in two along its most varied trait.

    The scales make a unit of each trait matter about equally for the risk of failure. Outliers are clipped so
    that they do not use up the groups, and cuts are rounded so that one more bank seldom moves them.
    """
    scaled = np.c_[
        np.log(traits["capital"].clip(0.04, 0.3)) / 0.25,
        traits["loans"] / 0.2,
        traits["loans"] * traits["risky"] / 0.08,
        traits["risk_weighted"].fillna(traits["loans"]).clip(0, 1.2) / 0.4,
        traits["earnings"].clip(-0.01, 0.03) / 0.01,
    ].round(6)
    groups = [np.arange(len(scaled))]
    spreads = [scaled.var(axis=0) * len(scaled)]
    while len(groups) < PEER_GROUPS:
        widest, trait = np.unravel_index(np.argmax(np.round(spreads, 6)), (len(groups), scaled.shape[1]))
        members = groups[widest]
        values = scaled[members, trait]
        if np.ptp(values) < 1e-3:
            break
        cut = round(values.mean(), 1) if values.min() < round(values.mean(), 1) <= values.max() else values.mean()
        groups[widest : widest + 1] = halves = [members[values < cut], members[values >= cut]]
        spreads[widest : widest + 1] = [scaled[half].var(axis=0) * half.size for half in halves]
    group = np.empty(len(scaled), np.intp)
    for number, members in enumerate(groups):
        group[members] = number
    return group
