"""Whether each amount in a bank file is in the unit of its assets, judging by how large such amounts usually are."""

import numpy as np

from policies.errors import InputError
from scenarios.data.call_reports import BANDS
from scenarios.data.formats.layout import naming_advice
from scenarios.data.tables import Table

# The least and the most that is usual among banks that have any, as a share of assets.
_RANGES = {
    "equity": (0.005, 1),
    "tier1": (0.03, 1),
    "loans deposits domestic_deposits core_deposits risk_weighted_assets average_assets": (0.1, 1.5),
    "insured_deposits uninsured_deposits reported_uninsured large_deposits": (0.02, 1),
    "cash securities securities_cost securities_value for_sale_cost for_sale_value real_estate_loans": (0.005, 1),
    "construction_loans commercial_property_loans home_loans business_loans": (0.002, 1),
    "consumer_loans multifamily_loans brokered_deposits secured_borrowing foreign_deposits": (0.0005, 1),
    "held_cost held_value": (0.0005, 1),
    "tier2 loan_reserves net_income": (0.0005, 0.1),
    "problem_loans past_due_loans provisions": (0.0001, 0.1),
    "foreclosed_property": (0.00002, 0.03),
    "repos reverse_repos trading_assets card_loans": (0.00002, 0.5),
    " ".join(BANDS): (0, 0.5),
}
_USUAL = {field: usual for fields, usual in _RANGES.items() for field in fields.split()}
_MAIN = ("equity", "tier1", "loans", "deposits", "risk_weighted_assets")  # which every bank has plenty of
# So many times beyond its range, a column is taken to be in another unit. One or two banks may well be odd.
_FAR, _FAR_FOR_FEW, _FEW = 10, 100, 2
_COMMON = 0.002  # one or two banks may have next to none of an amount whose range starts below this


def check_scale(table: Table, equity: np.ndarray, as_released: bool) -> None:
    """Set aside each column that is far out, unless `columns` names it. A main one gets a note when merely unusual."""
    assets = table.amounts("assets")
    for field, (least, most) in _USUAL.items():
        shares = np.abs(equity if field == "equity" else table.amounts(field)) / assets
        if not (shares := shares[shares > 0]).size:
            continue
        low, middle, high = np.quantile(shares, [0.25, 0.5, 0.75])
        if least <= middle <= most:
            continue
        header, many = table.headers[field], shares.size > _FEW
        limit = f"under {round(100.0 * least, 4)}%" if middle < least else f"over {most:.0%}"
        doubt = f"have {field} {limit} of assets"
        fix = f"give both in one unit, or confirm it with {naming_advice(field, header)}"
        is_tiny = high < least / _FAR if many else high < least / _FAR_FOR_FEW and least >= _COMMON
        is_far = is_tiny or low > _FAR * most
        is_wrong = is_far and not as_released and field not in table.layout.named
        if is_wrong and field != "equity":
            table.notes.append(f"Set {header} aside, as most banks would {doubt}: {fix}.")
            table.set_aside(field)
        elif is_wrong and many and shares.max() < least:
            raise InputError(f"all banks {doubt}: {fix}")
        elif is_far or field in _MAIN:
            table.notes.append(f"Most banks {doubt}: check that both are in one unit.")
    _set_aside_multiple(table, assets / equity)


def _set_aside_multiple(table: Table, multiple: np.ndarray) -> None:
    """Outside supervision, a leverage ratio is assets over equity, or debt over equity."""
    gap = multiple - table.amounts("leverage_ratio")
    fits = np.isclose(gap, 0, atol=0.05) | np.isclose(gap, 1, atol=0.05)
    if table.key("leverage_ratio") == "leverageratio" and fits.sum() > max(1, len(table) / 2):
        table.set_aside("leverage_ratio")
