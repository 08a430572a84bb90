"""The deposit insurer: premiums, the fund, and the resolution of closed banks."""

import mesa
import numpy as np

from policies.commercial.economics import hole, salvage
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel
from policies.numerics.records import Records
from regulators.books import Books, Holdings, unrealised_loss
from regulators.resolution import PAYOUT, Cover, Losses, claims_of, share_hole
from regulators.terms import Flags, Places, Profiles, Standing
from regulators.view import Host

Columns = dict[str, np.ndarray]
_OPEN = np.uint8(Standing.OPEN)
_AMOUNTS = ("assets", "capital", "resolution_cost", "unrealised_loss", "owner_payout", "owner_loss", "hole")
_FAILURE = np.dtype(
    [("cause", np.uint8), ("resolution", np.int8), *((name, float) for name in _AMOUNTS + Losses._fields)], align=True
)


class DepositInsurer(mesa.Agent):
    """Holds one fund for each of the model's replications.

    Without `fund_rules` a fund that has run dry goes negative. With them the Treasury lends what is lacking.
    `BankingModel` makes it, as `model.insurer`.
    """

    def __init__(self, model: Host, insured_deposits: Floats) -> None:
        super().__init__(model)
        self._system = model.system
        regime = self._system.regime
        self.insured_deposits = insured_deposits
        # A higher limit brings the fund no money, so its balance goes by what the banks' own figures call insured.
        self.net_worth = regime.opening_reserve_ratio * (insured_deposits - self._system.insured_by_limit)
        if regime.opening_fund is not None:
            self.net_worth = np.full_like(insured_deposits, regime.opening_fund)
        self.opening_fund = self.net_worth
        self.surcharges = self._years_short = np.zeros_like(insured_deposits)  # the first is net of rebates

    @property
    def treasury_loan(self) -> Floats:
        """What the fund owes the Treasury."""
        return np.maximum(-self.net_worth, 0.0) * self._system.regime.fund_rules

    @property
    def fund(self) -> Floats:
        """The balance, with any Treasury loan."""
        return self.net_worth + self.treasury_loan

    @property
    def reserve_ratio(self) -> Floats:
        """Net of any Treasury loan; NaN where nothing is insured."""
        insured = self.insured_deposits
        return np.divide(self.net_worth, insured, out=np.full_like(insured, np.nan), where=insured > 0)

    def assess(self) -> None:
        """Add the fund rules' surcharge or rebate to the premiums that banks foresaw."""
        regime, books, dt = self._system.regime, self._system.books, self._system.dt
        self.surcharges = np.zeros_like(self.net_worth)
        if not regime.fund_rules:
            return
        lacking = np.maximum(regime.minimum_reserve_ratio * self.insured_deposits - self.net_worth, 0.0)
        years_left = np.maximum(regime.restoration_years - self._years_short, 1.0)
        self._years_short = np.where(lacking > 0, self._years_short + dt, 0.0)
        rebate = np.where(self.net_worth > regime.target_reserve_ratio * self.insured_deposits, regime.rebate, 0.0)
        fixed_assets = self._system.profiles.fixed_assets
        _charge(books, fixed_assets, dt * lacking / years_left, dt * regime.max_surcharge, rebate, self.surcharges)

    def resolve(self, closed: Places, passed_to_banks: Floats) -> Columns:
        """Share out each closed bank's hole, and return the record of these failures."""
        system = self._system
        # The kernel checks no bounds, so NumPy refuses bad places and amounts first.
        passed = np.full(system.books.size[closed].shape, passed_to_banks, float)
        record, cover = np.empty(passed.size, _FAILURE), Cover.of(system.regime)
        _resolve(system.books, system.holdings, system.profiles, closed, passed, cover, record)
        return {name: record[name] for name in _FAILURE.names or ()}

    def settle(self, premiums: Floats, losses: Floats, insured_deposits: Floats) -> None:
        """Book a step's premiums and losses."""
        self.net_worth = self.net_worth + premiums - losses
        self.insured_deposits = insured_deposits


@hot
def _resolve(
    books: Books, holdings: Holdings, profiles: Profiles, closed: Places, passed: Floats, cover: Cover, record: Records
) -> None:
    for number in range(record.size):
        row, r, i = record[number], closed[0][number], closed[1][number]
        size, keeps = books.size[r, i], profiles.terms[profiles.policy[i]].owners_keep_residual
        row.cause, row.resolution = books.standing[r, i], profiles.method[i]
        row.assets = size * books.assets[r, i] + holdings.fled[r, i] - holdings.borrowed[r, i]
        row.capital, row.resolution_cost = size * books.capital[r, i], size * profiles.resolution_cost[i]
        row.unrealised_loss = unrealised_loss(books, holdings, r, i)
        row.hole = hole(row.capital - row.unrealised_loss, row.resolution_cost)
        row.owner_payout = salvage(row.capital - row.unrealised_loss, row.resolution_cost) * keeps
        row.owner_loss = max(row.capital, 0.0) - row.owner_payout

        collateral = holdings.pledged[r, i] * (1 - holdings.securities_discount[r, i])
        uncovered, claims = max(holdings.borrowed[r, i] - collateral, 0.0), claims_of(books, holdings, profiles, r, i)
        losses = share_hole(row.hole, passed[number], uncovered, claims, profiles.flight[i], row.resolution, cover)
        row.insurer_loss, row.creditor_loss, row.interbank_loss, row.taxpayer_loss, row.central_bank_loss = losses
        books.standing[r, i] = Standing.VACANT if row.resolution == PAYOUT else Standing.ASSUMED


@kernel(fastmath={"reassoc", "nsz"}, _nrt=False)
def _charge(books: Books, fixed_assets: Flags, wanted: Floats, highest: float, rebate: Floats, raised: Floats) -> None:
    """Raise what is `wanted` in proportion to liabilities, at no more than the `highest` rate, and give the rebate."""
    for r in range(wanted.size):
        size, assets, capital, standing = books.size[r], books.assets[r], books.capital[r], books.standing[r]
        premium, shown, cut, base, total = books.premium[r], books.shown[r], rebate[r], 0.0, 0.0
        for i in range(size.size if wanted[r] else 0):
            base += size[i] * max(assets[i] - capital[i], 0.0) * (standing[i] == _OPEN)
        rate = min(wanted[r] / base, highest) if base else 0.0
        for i in range(size.size if rate or cut else 0):
            extra = (rate * max(assets[i] - capital[i], 0.0) - cut * premium[i]) * (standing[i] == _OPEN)
            total += size[i] * extra
            premium[i] += extra
            capital[i] -= extra
            shown[i] -= extra
            assets[i] -= 0.0 if fixed_assets[i] else extra
        raised[r] = total
