"""The columns of the model's tables, each declared once. Totals, scaling and the docs all follow from these.

A released column keeps its place, so a new one goes at the end of its table.
"""

from typing import Literal, NamedTuple

from regulators.terms import CATEGORIES, CAUSES

GENERATION = 10**10  # a successor's id is its predecessor's plus this
CRITICAL = 0.02  # US law closes a bank with less capital, so one that is left open has in effect been rescued
TROUBLED_YEARS = 3


class Column(NamedTuple):
    """An `amount` scales with banks' size when the loan market changes that. An `opening amount` does not."""

    meaning: str
    unit: Literal["amount", "opening amount", "count", "flag", "ratio", "years", "label"]
    is_flow: bool = False  # a replication reports its total


def amount(meaning: str) -> Column:
    return Column(meaning, "amount")


def flow(meaning: str) -> Column:
    return Column(meaning, "amount", is_flow=True)


def picked(table: dict[str, Column], names: str) -> dict[str, Column]:
    return {name: table[name] for name in names.split()}


WHEN = {
    "regime": Column("Name of the regime, or of the experiment's arm", "label"),
    "replication": Column("Counted from 0; the same number meets the same luck under every regime", "label"),
    "step": Column("Counted from 1", "label"),
    "time": Column("Years at the step's end", "years"),
}
WHO = {
    "bank_id": Column("The file's id; a successor's is its predecessor's plus 10,000,000,000", "label"),
    "kind": Column("Kind of bank", "label"),
}
WEIGHT = {"weight": Column("The replication's importance weight; 1 without importance sampling", "ratio")}
_FIRST_LOSSES = {
    "resolution_cost": flow("Value destroyed by closing"),
    "owner_loss": flow("Book capital that owners lost at closure; it is used up before a hole opens"),
    "hole": flow("resolution_cost plus unrealised_loss less capital, if positive; its five parts add up to it"),
    "insurer_loss": flow("The fund's part of the hole"),
    "creditor_loss": flow("Uninsured depositors' and bondholders' part"),
    "interbank_loss": flow("Other banks' part"),
    "taxpayer_loss": flow("The taxpayer's part"),
}
_LATER_LOSSES = {
    "unrealised_loss": flow("Losses from higher yields that closed banks' capital did not show"),
    "central_bank_loss": flow("The central bank's part: what it lent beyond the market value of its collateral"),
}
RESOLUTION = _FIRST_LOSSES | _LATER_LOSSES
_CATEGORY = Column("Banks in this corrective-action category at the step's end, by true capital", "count")

SYSTEM = {
    **WHEN,
    "crisis": Column("The economy is in crisis", "flag"),
    "shock": Column("A shock struck in this step", "flag"),
    "banks": Column("Open at the step's start", "count"),
    "failures": Column("Closed in the step", "count", is_flow=True),
    "audits": Column("Audits made", "count", is_flow=True),
    "problem_banks": Column("On the problem list at the step's end", "count"),
    **dict.fromkeys(CATEGORIES, _CATEGORY),
    "bank_years": Column("Time that banks were open", "years", is_flow=True),
    "default_rate": Column("failures / bank_years; empty once no bank is left", "ratio"),
    "assets": amount("At the step's end, as is every stock"),
    "capital": amount("Book capital; Tier 1 for banks from a file that has it"),
    "loans": amount("Assets other than liquid reserves"),
    "risky_loans": amount("Loans in the risky class"),
    "insured_deposits": amount("Deposits within the insurance limit"),
    "earnings": amount("Income less all losses, before premiums"),
    "premiums": flow("Paid to the fund, with surcharges and rebates"),
    "dividends": amount("Paid to owners"),
    "equity_issued": amount("Paid in by owners of open banks"),
    "fire_sale_loss": amount("Loans marked down"),
    "closed_capital": amount("Capital of the banks that closed, often negative"),
    "entry_capital": amount("Capital of the banks that opened"),
    **_FIRST_LOSSES,
    "fund": amount("Balance at the step's end; negative when dry, unless the Treasury lends"),
    "treasury_loan": amount("Owed to the Treasury, under fund_rules"),
    "reserve_ratio": Column("(fund - treasury_loan) / insured_deposits", "ratio"),
    "price": Column("Of loans, once fire sales have settled; 1 without them", "ratio"),
    **WEIGHT,
    "risk_weighted_assets": amount("Of commercial banks, at the regime's weights"),
    "tier2": amount("Their Tier 2 capital"),
    "deposits": amount("Insured or not"),
    "securities_loss": amount("Unrealised loss on securities; negative for a gain"),
    "central_bank_loans": amount("Owed to the central bank"),
    "withdrawn": amount("Funding that left in scripted runs, panics and runs on fragile banks"),
    "surcharges": flow("The part of premiums that fund_rules add, less rebates"),
    "failed_assets": flow("Assets of the banks that closed, or whose hole the taxpayer filled"),
    **_LATER_LOSSES,
    "boom": Column("The economy is in a boom", "flag"),
    "depth": Column("Of the crisis; 0 outside one", "ratio"),
    "loan_losses": flow("What defaults on loans cost commercial banks"),
    "other_debt": amount("Liabilities that are neither deposits nor owed to the central bank"),
    "troubled_assets": amount(
        f"Opening assets of the banks that failed, were rescued or stayed open with under {CRITICAL:.0%} of capital in "
        f"the last {TROUBLED_YEARS} years"
    ),
    "public_capital": flow("The part of equity_issued that the Treasury gave, under rescue_dollars"),
    "rescued_assets": flow("Assets of the banks that took it for the first time in this crisis"),
}
FAILURES = {
    **WHEN,
    **WHO,
    "cause": Column(f"One of {', '.join(CAUSES)}", "label"),
    "resolution": Column("payout, purchase, bail_in or bail_out", "label"),
    "assets": amount("At closure"),
    "capital": amount("At closure"),
    "owner_payout": amount("What the owners still got"),
    **_FIRST_LOSSES,
    **WEIGHT,
    **_LATER_LOSSES,
}
BANKS = {
    **WHEN,
    **WHO,
    "failed": Column("It closed in this step; its books are those at closure", "flag"),
    "audited": Column("It was audited in this step", "flag"),
    "problem": Column("It is on the problem list", "flag"),
    "category": Column("Corrective-action category, by true capital", "label"),
    "assets": amount("After deciding, as is every stock"),
    "liabilities": amount("assets - capital"),
    **picked(SYSTEM, "capital loans"),
    "reserves": amount("assets - loans"),
    "risky_share": Column("Share of loans in the risky class", "ratio"),
    **picked(SYSTEM, "earnings"),
    "premium": amount("Paid to the fund"),
    "payout": amount("Paid to owners; negative for an issue"),
    "issue_cost": amount("Borne by owners on top of an issue"),
    **WEIGHT,
    **picked(SYSTEM, "deposits securities_loss"),
}
