"""What a change in yields does to securities and loans."""

import numpy as np

from abm.system import System
from policies.numerics.gaussian import Floats


def move_yields(system: System) -> None:
    """Unrealised losses follow yields. They reach capital only for securities, and only under `mark_to_market`."""
    if not system.has_discounts:
        return
    holdings, sheets = system.holdings, system.population.sheets
    change, system.coming_yield_change = system.script.yield_change(system.step) + system.coming_yield_change, 0.0
    _revalue(holdings.securities_discount, sheets.securities_duration, change, system.dt)
    _revalue(holdings.loan_discount, sheets.loan_duration, change, system.dt)
    marked = holdings.securities * holdings.securities_discount * system.profiles.marks_to_market
    system.lose((marked - holdings.marked) / system.books.size)
    holdings.marked[:] = marked


def maturing(duration: Floats, dt: float) -> Floats:
    """The share of assets with this duration that is repaid at par in a step."""
    return -np.expm1(-dt / np.maximum(duration, 1e-9))


def _revalue(discount: Floats, duration: Floats, change: float, dt: float) -> None:
    """Old losses fade as assets mature and are replaced. Then prices move by their duration."""
    discount[:] = 1 - (1 - discount * (1 - maturing(duration, dt))) * np.exp(-duration * change)
