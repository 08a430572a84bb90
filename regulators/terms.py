"""What the regulator and the insurer know about banks, whatever their kind."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.numerics.gaussian import Floats
from policies.numerics.records import Records

Flags = NDArray[np.bool_]
Places = tuple[NDArray[np.intp], ...]  # replications and columns of the books


class Standing(IntEnum):
    """Whether a bank is open and, in the step that closes it, why not."""

    OPEN = 0
    AUDIT = 1  # an audit found too little capital
    EXPOSED = 2  # its shortfall was too large to hide
    WALK_AWAY = 3
    SCRIPTED = 4
    RUN = 5  # this and the next three: it would have lived but for those losses
    PANIC = 6
    INTERBANK = 7
    FIRE_SALE = 8
    ASSUMED = 9  # resolved, and to carry on under new owners
    VACANT = 10


CAUSES = tuple(standing.name.lower() for standing in Standing if Standing.OPEN < standing < Standing.ASSUMED)
CONTAGION_CAUSES = ("panic", "interbank", "fire_sale")
CATEGORIES = (
    "well_capitalised",
    "adequately_capitalised",
    "undercapitalised",
    "significantly_undercapitalised",
    "critically_undercapitalised",
)


class Restored(IntEnum):
    """What returns a bank to the capital that it wants, so that earlier losses can no longer cause its failure."""

    PAYOUT = 0  # or an issue
    AUDIT = 1
    NOTHING = 2


class Terms(NamedTuple):
    """How the banks that share one policy are supervised and resolved. Amounts are shares of a bank's size."""

    closure: float  # the least capital that it may show
    resolution_cost: float = 0.0
    problem_below: float = -float("inf")
    well_risk_based: float = 0.0  # the risk-based ratio below which an audit also makes a problem bank
    prime_weight: float = 0.0  # this and the next three give its risk-based ratio
    risky_weight: float = 0.0
    other_risk: float = 0.0
    tier2: float = 0.0
    alternative_leverage: float = float("inf")
    audit_chance: float = 0.0  # in a step
    problem_audit_chance: float = 0.0
    audit_gap: int = 0  # steps between periodic audits, or 0
    problem_audit_gap: int = 0
    at_discretion: bool = False  # the regulator's own audit rule and budget apply; otherwise the calendar is fixed
    audited_within_step: bool = False  # its own kernel meets audits at their exact times, and counts them
    junior_debt: float = 0.0  # never insured, and first to lose
    owners_keep_residual: bool = True
    fixed_assets: bool = False  # a loss is made up by borrowing, so that assets do not shrink
    restored_by: int = Restored.PAYOUT.value
    discount: float = 1.0  # the owners', for one step
    # The least capital of the first four corrective-action categories, and the first three's risk-based ratios.
    well: float = 0.0
    adequate: float = 0.0
    under: float = 0.0
    critical: float = 0.0
    well_ratio: float = 0.0
    adequate_ratio: float = 0.0
    under_ratio: float = 0.0


class Profiles(NamedTuple):
    """Each bank's place under one regime. All but the first three are arrays over banks."""

    terms: Records  # for each stretch of neighbours who share a policy
    bounds: NDArray[np.int64]  # stretch p holds the banks from column bounds[p] up to bounds[p + 1]
    preferred: bool  # depositor preference is in force
    policy: NDArray[np.int32]  # its stretch
    fixed_assets: Flags
    method: NDArray[np.int8]  # of resolution
    resolution_cost: Floats  # share of its size
    interbank_debt: Floats  # an amount
    insured_share: Floats  # of its liabilities, as are the next three
    deposit_share: Floats
    outranked_share: Floats  # what depositor preference puts behind deposits
    secured_share: Floats  # and what it leaves ahead of them
    flight: Floats  # the share of its unsecured, uninsured funding that escapes before it is closed
    marks_to_market: Flags


def places_of(flags: Flags) -> Places:
    """As `np.nonzero`, but quicker, and contiguous for the kernels."""
    return np.divmod(np.flatnonzero(flags), flags.shape[1])
