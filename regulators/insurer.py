"""The deposit insurer: premiums, the fund, and the resolution of closed banks."""

from typing import Any

import mesa
import numpy as np

from policies.numerics.gaussian import Floats
from regulators.resolution import PAYOUT, Claims, share_hole
from regulators.terms import Standing


class DepositInsurer(mesa.Agent):
    """Holds one fund for each of the model's replications.

    Without `fund_rules` a fund that has run dry goes negative. With them the Treasury lends what is lacking.
    """

    def __init__(self, model: Any, insured_deposits: Floats) -> None:
        super().__init__(model)
        regime = model.regime
        self.insured_deposits = insured_deposits
        self.net_worth = regime.opening_reserve_ratio * insured_deposits
        if regime.opening_fund is not None:
            self.net_worth = np.full_like(insured_deposits, regime.opening_fund)
        self.opening_fund = self.net_worth
        self._years_short = np.zeros_like(insured_deposits)

    @property
    def treasury_loan(self) -> Floats:
        return np.maximum(-self.net_worth, 0.0) * self.model.regime.fund_rules

    @property
    def fund(self) -> Floats:
        return self.net_worth + self.treasury_loan

    @property
    def reserve_ratio(self) -> Floats:
        """Net of any Treasury loan; NaN where nothing is insured."""
        insured = self.insured_deposits
        return np.divide(self.net_worth, insured, out=np.full_like(insured, np.nan), where=insured > 0)

    def assess(self) -> None:
        """Add the fund rules' surcharge or rebate to the premiums that banks foresaw."""
        model, regime, books = self.model, self.model.regime, self.model.books
        if not regime.fund_rules:
            return
        is_open = books.standing == Standing.OPEN
        base = np.maximum(books.assets - books.capital, 0.0) * is_open
        lacking = np.maximum(regime.minimum_reserve_ratio * self.insured_deposits - self.net_worth, 0.0)
        years_left = np.maximum(regime.restoration_years - self._years_short, 1.0)
        self._years_short = np.where(lacking > 0, self._years_short + model.dt, 0.0)
        total = np.maximum((base * model.population.size).sum(axis=1), np.finfo(float).tiny)
        surcharge = np.minimum(lacking / years_left, regime.max_surcharge * total) / total
        rebate = regime.rebate * (self.net_worth > regime.target_reserve_ratio * self.insured_deposits)

        extra = model.dt * surcharge[:, None] * base - rebate[:, None] * books.premium * is_open
        books.premium[:] += extra
        books.capital[:] -= extra
        books.shown[:] -= extra
        books.assets[:] -= extra * ~model.fixed_assets

    def resolve(self, closed: tuple[Any, Any], passed_to_banks: Floats) -> dict[str, Any]:
        """Share out each closed bank's hole, and return the record of these failures."""
        model, books, banks = self.model, self.model.books, closed[1]
        terms = model.terms.take(model.policy_of[banks])  # indexing copies records far more slowly
        size, method = model.population.size[banks], model.method[banks]
        assets, capital, cost = (
            size * books.assets[closed],
            size * books.capital[closed],
            size * terms["resolution_cost"],
        )
        claims = Claims.of(
            assets - capital, size * terms["junior_debt"], model.interbank_debt[banks], model.insured_share[banks]
        )
        hole = np.maximum(cost - capital, 0.0)
        residual = np.maximum(capital - cost, 0.0) * terms["owners_keep_residual"]
        record = {
            "cause": books.standing[closed],
            "resolution": method,
            "assets": assets,
            "capital": capital,
            "resolution_cost": cost,
            "owner_payout": residual,
            "owner_loss": np.maximum(capital, 0.0) - residual,
            "hole": hole,
        } | share_hole(hole, passed_to_banks, claims, method, model.regime)._asdict()
        books.standing[closed] = np.where(method == PAYOUT, Standing.VACANT, Standing.ASSUMED)
        return record

    def settle(self, premiums: Floats, losses: Floats, insured_deposits: Floats) -> None:
        self.net_worth = self.net_worth + premiums - losses
        self.insured_deposits = insured_deposits
