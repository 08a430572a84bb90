"""The kinds of bank. A new kind is a solver, a `Cohort` and a line in this table."""

from abm.kinds.capital import CapitalCohort
from abm.kinds.closure import ClosureCohort
from abm.kinds.cohort import Cohort
from abm.kinds.commercial.cohort import CommercialCohort
from abm.kinds.investment import InvestmentCohort
from abm.kinds.liquidity import LiquidityCohort
from abm.kinds.risk import RiskCohort
from policies.errors import InputError
from policies.parameters import unknown

KINDS: dict[str, type[Cohort]] = {
    kind.name: kind
    for kind in (CommercialCohort, CapitalCohort, LiquidityCohort, RiskCohort, ClosureCohort, InvestmentCohort)
}


def kind_named(name: object) -> type[Cohort]:
    if not isinstance(name, str) or name not in KINDS:
        raise InputError(unknown("kind", name, KINDS))
    return KINDS[name]
