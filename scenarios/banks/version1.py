"""What `version = 1` selects: the built-in banks of bankabm 0.1, and its reading of files."""

import dataclasses
import datetime as dt
import functools

import numpy as np
import pandas as pd

from policies.errors import Routine
from scenarios.banks.synthetic import spread_like
from scenarios.data.banks import BankFile
from scenarios.data.units import THOUSAND_DOLLARS

_COUNT = 5000
# Quantiles and rank correlations of the 5,362 US banks of March 2019 (FDIC, Statistics on Depository Institutions).
# fmt: off
_LEVELS = (
    0, 0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.995, 0.998, 0.999, 1,
)
_QUANTILES = {
    "assets": (
        3439, 7795, 8885, 13220, 17950, 26610, 36980, 54350, 105200, 224800,
        541400, 1.559e6, 4.015e6, 1.071e7, 3.671e7, 1.175e8, 2.204e8, 3.54e8, 2.292e9,
    ),
    "capital": (
        0.0218, 0.0351, 0.0495, 0.0642, 0.0704, 0.0775, 0.0828, 0.088, 0.0979, 0.1118,
        0.1322, 0.1627, 0.1917, 0.2353, 0.3515, 0.7107, 0.9089, 0.9375, 0.9898,
    ),
    "loans": (
        0, 0, 0, 0, 0.081, 0.242, 0.327, 0.42, 0.565, 0.686,
        0.768, 0.824, 0.851, 0.872, 0.897, 0.913, 0.93, 0.945, 0.982,
    ),
    "risk_weighted": (
        0.02, 0.135, 0.172, 0.205, 0.277, 0.349, 0.41, 0.483, 0.599, 0.706,
        0.788, 0.856, 0.891, 0.921, 0.957, 0.985, 1.044, 1.169, 1.255,
    ),
    "insured": (  # over liabilities
        0, 0.004, 0.013, 0.094, 0.238, 0.401, 0.485, 0.574, 0.683, 0.769,
        0.845, 0.899, 0.93, 0.949, 0.968, 0.977, 0.99, 0.995, 0.999,
    ),
}
_CORRELATION = (
    ( 1.00, -0.12,  0.25,  0.35, -0.48),
    (-0.12,  1.00, -0.13, -0.05,  0.07),
    ( 0.25, -0.13,  1.00,  0.69, -0.02),
    ( 0.35, -0.05,  0.69,  1.00, -0.18),
    (-0.48,  0.07, -0.02, -0.18,  1.00),
)
# fmt: on


@functools.cache
def built_in_banks() -> BankFile:
    ratio = spread_like(_COUNT, _LEVELS, _QUANTILES, _CORRELATION, "synthetic")
    assets = ratio["assets"]
    table = pd.DataFrame(
        {
            "bank_id": np.arange(1, _COUNT + 1),
            "name": "",
            "code": "",
            "assets": assets,
            "equity": assets * ratio["capital"],
            "insured_deposits": assets * (1 - ratio["capital"]) * ratio["insured"],
            "loans": assets * ratio["loans"],
        }
    )
    note = Routine(f"These are {_COUNT:,} made-up banks, spread like US banks in March 2019.")
    return BankFile(table=table, date=dt.date(2019, 3, 31), numbered=False, notes=(note,), unit=THOUSAND_DOLLARS)


def as_then_read(source: BankFile) -> BankFile:
    """It took book equity for capital, and all deposits for domestic ones."""
    table = source.table.drop(columns=["tier1", "domestic_deposits", "core_deposits"], errors="ignore")
    return dataclasses.replace(source, table=table)
