"""Reads a run or a comparison with nothing but pandas:  python analyse_parquet.py outputs/FOLDER"""

import sys
from pathlib import Path

import pandas as pd

folder = Path(sys.argv[1])
system = pd.read_parquet(folder / "system.parquet")
failures = pd.read_parquet(folder / "failures.parquet")

by_state = system.groupby(["regime", "crisis"])[["failures", "bank_years"]].sum()
print("Yearly default rate, in calm and in crisis:")
print((by_state["failures"] / by_state["bank_years"]).unstack())

# Banks in one replication share their luck, so replications are the sample.
losses = system.groupby(["regime", "replication"])["insurer_loss"].sum()
print("\nThe insurer's loss in a replication:")
print(losses.groupby("regime").agg(["mean", "sem", "max"]))

print("\nThe cost of a failure over the bank's assets, by cause:")
print((failures["insurer_loss"] / failures["assets"]).groupby([failures["regime"], failures["cause"]]).mean())
