"""Rows that sum up other rows, and must not be simulated as banks."""

import numpy as np

from scenarios.data.tables import Table, matches

_WORDS = r"totals?|sub-?totals?|sum|summe|gesamt|average|mean|median|aggregate"
TOTAL_LABEL = (
    rf"(?i)^\W*(((grand|industry|sector|system)\W+)?({_WORDS})(\W+(all|(all |\d+ )?banks))?"
    r"|all (banks|institutions))\W*$"
)
_POSSIBLE = rf"(?i)\b({_WORDS}|all)\b"
_ROUNDING = 0.005


def find_totals(table: Table, assets: np.ndarray, equity: np.ndarray, as_released: bool) -> np.ndarray:
    """A label can decide alone. A doubtful or missing one needs the sum to fit, for a bank may be named Total."""
    name, label, no_id = table.text("name"), table.text("id"), table.blank("id")
    certain = matches(label, TOTAL_LABEL) | (matches(name, TOTAL_LABEL) & no_id)
    unlabelled = table.blank("name") & no_id
    unlabelled &= 2 * unlabelled.sum() <= len(table)
    doubtful = certain | unlabelled | matches(name, _POSSIBLE) | matches(label, _POSSIBLE)
    sums_all = doubtful & _near(assets, np.nansum(assets[~doubtful])) & ((~doubtful).sum() > 1)
    totals = certain | sums_all | (_sums_rows_above(assets, doubtful) & no_id)
    if not as_released:
        totals |= _sums_of_groups(table, np.nan_to_num([assets, equity]) * ~totals)
        totals |= np.logical_or.accumulate(totals & _below_ids(no_id))  # such as "of which savings banks"

    banks = ~totals
    halves = _near(2 * assets, np.nansum(assets[banks])) & _near(2 * equity, np.nansum(equity[banks]))
    table.report(
        banks & halves & (banks.sum() > 2), "Kept {rows} as large as all others together: remove it if a total"
    )
    table.report(banks & unlabelled & (assets > 0), "Kept {rows} with neither name nor id: remove any that is a total")
    suspect = banks & ~unlabelled & _below_ids(no_id) & (assets > 0)
    table.report(suspect, "Kept {rows} with no id, below the banks that have one: remove any that is a total")
    return totals


def _sums_of_groups(table: Table, amounts: np.ndarray) -> np.ndarray:
    """Rows such as "State banks", which only their sums give away. `amounts` has the assets and the equity."""
    no_id, found = table.blank("id"), np.zeros(len(table), bool)
    if no_id.all():  # then only a heading sets the groups apart, and chance must not fit
        below, rounding = np.logical_or.accumulate(table.blank("assets")), _ROUNDING / 50
    else:
        below, rounding = _below_ids(no_id), _ROUNDING
        for order in (slice(None), slice(None, None, -1)):  # a subtotal stands below its banks, or above them
            found[order] |= np.all([_sums_rows_above(values[order], no_id[order]) for values in amounts], axis=0)
    banks = ~below & ~found & (amounts[0] > 0)
    adds_up = _near(amounts[:, below].cumsum(axis=1), amounts[:, banks].sum(axis=1, keepdims=True), rounding)
    is_breakdown = adds_up.all(axis=0).any() and banks.sum() > 1
    return (found & (amounts[0] > 0)) | (below & is_breakdown)


def _below_ids(no_id: np.ndarray) -> np.ndarray:
    return np.logical_and.accumulate(no_id[::-1])[::-1] & ~no_id.all()


def _sums_rows_above(values: np.ndarray, doubtful: np.ndarray) -> np.ndarray:
    """The doubtful rows that equal the sum of the rows since the last doubtful one."""
    running, fits = np.cumsum(np.where(doubtful, 0.0, np.nan_to_num(values))), doubtful.copy()
    fits[doubtful] = _near(values[doubtful], np.diff(running[doubtful], prepend=0.0))
    return fits


def _near(values: np.ndarray, sums: np.ndarray | float, rounding: float = _ROUNDING) -> np.ndarray:
    return np.isclose(values, sums, rtol=rounding, atol=0.0)
