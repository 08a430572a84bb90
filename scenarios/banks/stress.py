"""A stress path's losses for each class of loans, from its own rates or from the economy that it describes."""

from collections.abc import Mapping

import numpy as np

from abm.preparation.population import PRIME_CLASSES, Population
from abm.preparation.script import Path
from policies.numerics.gaussian import Floats
from scenarios.banks.parameters import LOAN_CLASSES, LoanHistory
from scenarios.banks.risk import size_effects
from scenarios.data.paths import DRIVERS, StressPath

DRIVER_OF = dict.fromkeys(("prime", *LOAN_CLASSES), "unemployment") | {
    "home": "house_prices",
    **dict.fromkeys(("property", "multifamily", "construction"), "property_prices"),
}


def charge_offs(constant: float, memory: float, response: float, opening: float, changes: Floats) -> Floats:
    """Each quarter's yearly rate, by the equation of `LoanHistory`. A change above zero is one for the worse."""
    rates, rate = np.empty(changes.size), opening
    for quarter, change in enumerate(changes):
        rates[quarter] = rate = constant + memory * rate + response * max(change, 0.0)
    return rates


def path_for(
    read: StressPath, population: Population, estimates: Mapping[str, float], histories: Mapping[str, LoanHistory]
) -> tuple[Path, list[str]]:
    """A rate that the table gives holds for every bank. One that follows from the economy varies with a bank's size."""
    given = {name: read.class_losses.get(name, read.prime_loss) for name in PRIME_CLASSES}
    given["construction"] = read.risky_loss
    losses, lacking = np.full((read.time.size, len(LOAN_CLASSES)), np.nan), []
    size_effect = size_effects(population.sheets.dollars, estimates, histories)
    for place, name in enumerate(LOAN_CLASSES):
        if given[name] is None and read.drivers is not None:
            changes = read.drivers[:, DRIVERS.index(DRIVER_OF[name])]
            losses[:, place] = _from_drivers(read.time, changes, histories[name])
            continue
        size_effect[:, place] = 1.0
        if given[name] is not None:
            losses[:, place] = given[name]
        elif name in PRIME_CLASSES and read.class_losses:
            losses[:, place] = histories[name].calm
            lacking.append(name)
    calm = np.array([histories[name].calm for name in LOAN_CLASSES])
    path = Path(read.time, losses, read.rate, population.mix, calm, size_effect)
    return path, [f"It gives no losses on {', '.join(lacking)} loans, which keep their calm rates."] if lacking else []


def _from_drivers(time: Floats, changes: Floats, history: LoanHistory) -> Floats:
    """The mean rate in each period. The equations are quarterly, so other periods are cut into quarters and back."""
    ends, quarters = np.r_[0.0, time], np.arange(np.ceil(4 * time[-1] - 1e-9) + 1) / 4
    by_quarter = np.diff(np.interp(quarters, ends, np.r_[0.0, changes.cumsum()]))
    rates = charge_offs(history.constant, history.memory, history.response, history.calm, by_quarter)
    lost = np.interp(ends, quarters, np.r_[0.0, rates.cumsum() / 4])
    return np.minimum(np.diff(lost) / np.diff(ends), 1.0)
