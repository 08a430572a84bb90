"""How a bank's mix of loans, its size and the gaps in its file set its risks."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from abm.preparation.population import PRIME_CLASSES
from policies.numerics.gaussian import Floats
from scenarios.banks.parameters import LOAN_CLASSES, LoanHistory

USUAL_SIZE = 3e8  # dollars: the bank that the estimates of luck, mishaps and the cost of closing are for
SMALLEST, LARGEST = 3e7, 1e11  # the data say little of how banks beyond these sizes differ
_HOUSEHOLD, _COMMERCIAL = ("home", "consumer", "other"), ("property", "multifamily", "business", "construction")
_RETAIL = [PRIME_CLASSES.index(name) for name in ("card", "consumer")]
_RETAIL_CORRELATION = 0.04  # Basel's, for revolving consumer loans
_MOST_BROKERED, _MOST_DOUBT = 0.5, 1.3
_HIGHEST = 0.9  # of a correlation or a default probability
MIX = [f"{name}_share" for name in PRIME_CLASSES]


def size_effects(dollars: Floats, estimates: Mapping[str, float], histories: Mapping[str, LoanHistory]) -> Floats:
    """[bank, class]: its losses beyond calm, over the industry's. A bank of unknown size has the industry's."""
    slopes = dict.fromkeys(_HOUSEHOLD, estimates["household_slope"])
    slopes |= dict.fromkeys(_COMMERCIAL, estimates["commercial_slope"])
    relative = np.clip(dollars, SMALLEST, LARGEST)[:, None] / [histories[name].dollars for name in LOAN_CLASSES]
    return np.nan_to_num(relative, nan=1.0) ** [slopes.get(name, 0.0) for name in LOAN_CLASSES]


def risks_of(
    traits: pd.DataFrame, estimates: Mapping[str, float], histories: Mapping[str, LoanHistory]
) -> pd.DataFrame:
    """For each bank, the keys of its problem that differ with its mix and its size."""
    dollars, mix = traits["dollars"].to_numpy(), traits[MIX].to_numpy()
    calm = np.array([histories[name].calm for name in PRIME_CLASSES])
    crisis = np.array([histories[name].crisis for name in PRIME_CLASSES])
    brokered = traits["brokered"].clip(upper=_MOST_BROKERED).to_numpy()[:, None] * np.isin(LOAN_CLASSES, _COMMERCIAL)
    severity = size_effects(dollars, estimates, histories) * (1 + estimates["brokered_effect"] * brokered)
    in_calm, in_crisis = mix * calm, mix * (calm + severity[:, :-1] * (crisis - calm))

    def pd_for(losses: Floats, usual_loss: float, usual_pd: float) -> Floats:
        return usual_pd * (1 + estimates["mix_effect"] * (losses.sum(axis=1) / usual_loss - 1))

    calm_pd = pd_for(in_calm, histories["prime"].calm, estimates["prime_pd"])
    crisis_pd = pd_for(in_crisis, histories["prime"].crisis, estimates["prime_crisis_pd"])
    dearer = 1 + calm_pd - estimates["prime_pd"]  # riskier loans bear more interest, so each default costs more
    retail = estimates["mix_effect"] * in_crisis[:, _RETAIL].sum(axis=1) / in_crisis.sum(axis=1)
    size = np.nan_to_num(np.clip(dollars, SMALLEST, LARGEST) / USUAL_SIZE, nan=1.0)
    luck = size ** -estimates["luck_slope"]
    prime_correlation = luck * estimates["prime_correlation"]
    risks = {
        "prime_pd": calm_pd / dearer,
        "prime_crisis_pd": crisis_pd / dearer,
        "risky_crisis_pd": estimates["risky_pd"]
        + severity[:, -1] * (estimates["risky_crisis_pd"] - estimates["risky_pd"]),
        "prime_correlation": prime_correlation - retail * np.maximum(prime_correlation - _RETAIL_CORRELATION, 0.0),
        "risky_correlation": luck * estimates["risky_correlation"],
    }
    capped = {name: np.minimum(figures, max(_HIGHEST, estimates[name])) for name, figures in risks.items()}
    mishap_rate = estimates["mishap_rate"] * size ** -estimates["mishap_slope"]
    return pd.DataFrame(capped | {"lumpiness": np.minimum(luck, 1.0), "mishap_rate": mishap_rate}, traits.index)


def doubt_of(table: pd.DataFrame, traits: pd.DataFrame, risks: pd.DataFrame, estimates: Mapping[str, float]) -> Floats:
    """How far each bank's crisis losses may lie from those expected, for all that its file does not say.

    It is the standard deviation of their logarithm. Even a full file does not show how well loans were made.
    """
    inferred = pd.Series(table.get("construction_loans", np.nan), table.index).isna()
    on_risky = traits["loans"] * traits["risky_share"] * risks["risky_crisis_pd"] * estimates["risky_lgd"]
    on_prime = traits["loans"] * (1 - traits["risky_share"]) * risks["prime_crisis_pd"] * estimates["prime_lgd"]
    spread = inferred * estimates["construction_doubt"] * (on_risky / (on_prime + on_risky)).fillna(0)
    variance = risks["lumpiness"] * (estimates["hidden_risk"] + spread) ** 2
    return np.minimum(np.sqrt(np.log1p(variance.to_numpy())), _MOST_DOUBT)
