"""What `version = 1` selects: the built-in banks of bankabm 0.1, and its reading of files."""

import dataclasses
import datetime as dt
import functools
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

from policies.errors import Routine
from scenarios.banks.synthetic import spread_like
from scenarios.data.banks import BankFile
from scenarios.data.units import THOUSAND_DOLLARS

_COUNT = 5000


@functools.cache
def built_in_banks() -> BankFile:
    spread = tomllib.loads(Path(__file__).with_name("version1.toml").read_text("utf-8"))
    ratio = spread_like(_COUNT, **spread, name="synthetic")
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
