"""Stata's .dta files."""

import io
import re
import warnings

import pandas as pd

from scenarios.data.text import refusing

STATA_START = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01")


def read_stata(data: bytes) -> pd.DataFrame:
    fault = "the Stata file is damaged, or its value labels repeat: use `export delimited`"
    with refusing(fault), warnings.catch_warnings(action="ignore"):  # about labels and code pages
        frame = pd.read_stata(io.BytesIO(data))
        stored = pd.read_stata(io.BytesIO(data), convert_dates=False, convert_categoricals=False)
    # pandas gives a period its first day, and we its last. The stored count from 1960 tells which period it is.
    for name in frame.select_dtypes("datetime"):
        days = frame[name].dropna().dt
        years = days.year - 1960
        counts = {"Y": days.year, "Q": 4 * years + days.quarter - 1, "M": 12 * years + days.month - 1}
        for period, count in counts.items():
            if (count == stored[name].dropna()).all():
                frame[name] = days.to_period(period).dt.end_time.dt.normalize()
    return frame
