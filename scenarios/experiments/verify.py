"""Simulation against theory, for every kind of bank."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from abm.kinds import KINDS, kind_named
from abm.threads import cores, in_parallel
from policies.commercial import CommercialPolicy
from scenarios.experiments.running.batches import Arm, Job, simulate
from scenarios.results.metrics import as_rows, ratio
from scenarios.spec.scenario import Scenario

STANDARD_ERRORS, ALLOWANCE = 3.0, 0.02
# The solver reports whole holes at one resolution cost, and foresees no hidden risk, legacy losses, runs or surcharges.
_ESTIMATED = {
    "depositor_preference": False,
    "resolution_slope": 0.0,
    **dict.fromkeys(("hidden_risk", "onset_loss", "onset_slope", "onset_spread"), 0.0),
    "loans": "fixed",
    "size": 1.0,
    "fineness": 2,  # on the usual grid, theory lies a tenth above the simulation
    "coverage": "all",
    "fund_rules": False,
}
# In the order of `Theory`.
_MEASURES = (
    ratio("default rate", "failures", "bank_years"),
    ratio("insurer's loss", "insurer_loss", "bank_years"),
    ratio("owners' payouts", "owner_value", "opening_assets"),
)


def verify(kinds: Sequence[str] = (), **changes: Any) -> pd.DataFrame:
    """Each kind's simulated figures beside its solver's. They agree if within three standard errors plus 2%.

    The kinds that live in continuous time run at 12 and at 52 steps a year.

    Args:
        kinds: The kinds of bank to check. By default, all.
        **changes: Scenario keys, such as `replications`.
    """
    scenarios = []
    for kind in map(kind_named, kinds or KINDS):
        (banks,) = kind.verification["banks"]
        scenario = Scenario(**{**kind.verification, "name": kind.name, "banks": [banks | {"kind": kind.name}]})
        for clock in [{"steps_per_year": steps} for steps in (12, 52)] if kind.continuous_time else [{}]:
            scenarios.append(scenario.set(**clock | changes))
        if kind.fits_data:
            scenarios += [scenario.set(**_ESTIMATED | {"like": like} | changes) for like in ("community", "large")]
    return pd.concat(map(against_theory, scenarios), ignore_index=True)


def against_theory(scenario: Scenario) -> pd.DataFrame:
    """For a scenario of identical banks of size 1."""
    job = Job(Arm(scenario.name, scenario), cores=cores())
    batches = in_parallel(lambda batch: simulate(job, batch)["replications"], job.batches)
    rows, (cohort,) = as_rows(pa.concat_tables(batches).to_pandas()), job.setup.phases[1].cohorts
    table = pd.DataFrame(
        {
            "kind": cohort.name,
            "bank": scenario.banks[0].like or "",
            "steps_per_year": scenario.steps_per_year,
            "measure": measure.label,
            "theory": float(theory),
            "simulated": measure.estimate(rows).value,
            "standard_error": measure.error(rows),
        }
        for measure, theory in zip(_MEASURES, cohort.theory(scenario.years), strict=True)
    )
    room = STANDARD_ERRORS * table["standard_error"] + ALLOWANCE * table["theory"].abs()
    if isinstance(policy := cohort.solved[0].policy, CommercialPolicy):
        failing = table["measure"] != _MEASURES[-1].label
        room = room.clip(lower=failing * policy.method.grid_error * table["theory"])
    return table.assign(agrees=(table["simulated"] - table["theory"]).abs() <= room)
