"""Banks' accounts and failures, fetched from the FDIC's BankFind API.

The API answers {"meta": {"total": N}, "data": [{"data": {FIELD: value}}, ...]}, a page at a time.
"""

import datetime as dt
import http.client
import json
import os
import re
import sys
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from time import sleep

import pandas as pd

from policies.errors import InputError
from policies.numerics.store import check_writable
from scenarios.data.dates import parse_date
from scenarios.data.fields import FDIC_FIELDS
from scenarios.data.text import drafted

FDIC_API = "https://api.fdic.gov/banks"
KEY_VARIABLE = "FDIC_API_KEY"
FAILURE_FIELDS = ("CERT", "NAME", "FAILDATE", "RESTYPE", "QBFASSET", "COST")

_PAGE_ROWS = 10_000  # the most that the API allows, for up to 250 fields
_MOST_PAGE_BYTES = 200_000_000
_PAUSES = (1, 2, 4, 8)  # seconds before each new try
_LONGEST_PAUSE = 120  # that a server may ask for

Row = dict[str, object]


def download(
    what: str | dt.date,
    out: str | Path | None = None,
    *,
    year_ends: bool = False,
    api: str | None = None,
    timeout: float = 60.0,
    progress: bool = False,
) -> Path:
    """Fetch US banks' accounts, or the list of failures, from the FDIC. Returns the path of the new file.

    Args:
        what: A quarter ("2025Q4" or "2025-12-31"), a range of quarters ("2007Q4:2013Q4"), or "failures".
        out: A .csv or .parquet file that does not exist yet. By default it is named after `what`.
        year_ends: Take only the fourth quarters of a range.
        api: The address of the API; by default the FDIC's.
        timeout: Seconds to wait for a silent server before trying again.
        progress: Report each page and each retry on standard error.

    Raises:
        InputError: An argument cannot be used, or the FDIC has not published a quarter.
        ConnectionError: The server kept failing, or its answer was incomplete. Nothing is saved.

    Example:
        download("2007Q4:2013Q4", "panel.parquet", year_ends=True)
    """
    wants_failures = str(what).strip().lower() == "failures"
    if wants_failures and year_ends:
        raise InputError("year ends can be chosen from a range of dates, but not from the failures")
    if not 0 < timeout <= 3600:
        raise InputError(f"timeout = {timeout} is not allowed: it must be above 0 and at most 3,600 seconds")
    quarters = [] if wants_failures else _quarters(str(what), year_ends)
    server = _Server(_checked_address(FDIC_API if api is None else api), timeout, progress)
    path = _default_path(quarters, year_ends) if out is None else Path(out)
    _check_destination(path)
    _save(_failures(server) if wants_failures else _accounts(server, quarters), path)
    return path


@dataclass(frozen=True)
class _Server:
    address: str
    timeout: float
    progress: bool
    key: str = field(default_factory=lambda: os.environ.get(KEY_VARIABLE, "").strip(), repr=False)

    def table(self, endpoint: str, fields: Sequence[str], label: str, **query: str) -> pd.DataFrame:
        """Every row that matches `query`, each once."""
        query |= {"fields": ",".join(fields), "sort_order": "ASC", "format": "json", "limit": str(_PAGE_ROWS)}
        query |= {"api_key": self.key} if self.key else {}
        url = f"{self.address}/{endpoint}?{urllib.parse.urlencode(query, errors='replace')}"
        rows, total = self._page(f"{url}&offset=0")
        while True:
            self.report(f"{label}: {len(rows):,} of {total:,} rows")
            if len(rows) == total:
                return pd.DataFrame(rows, columns=list(fields))
            more, new_total = self._page(f"{url}&offset={len(rows)}") if len(rows) < total else ([], total)
            if not more:
                raise self.error(f"it announced {total:,} rows for {label}, but sent {len(rows):,}")
            # A row that comes twice has pushed another out, and the count alone would not show it.
            if new_total != total or not set(map(repr, rows)).isdisjoint(map(repr, more)):
                raise self.error(f"its rows for {label} changed between two pages")
            rows += more

    def report(self, line: str) -> None:
        if self.progress:
            print(self._without_key(line), file=sys.stderr, flush=True)

    def error(self, cause: str) -> ConnectionError:
        return ConnectionError(f"cannot download from {self.address}: {self._without_key(cause)}. Nothing was saved")

    def _without_key(self, text: str) -> str:
        """A proxy's or a server's own words may quote the request."""
        return re.sub(r"api_key=[^&\s]*", "api_key=...", text).replace(self.key, "...") if self.key else text

    def _page(self, url: str) -> tuple[list[Row], int]:
        request = urllib.request.Request(url, headers={"Accept": "application/json", "User-Agent": "bankabm"})
        for pause in (*_PAUSES, None):
            asked_pause = ""
            try:
                with urllib.request.urlopen(request, timeout=self.timeout) as answer:
                    return _rows_and_total(answer.read(_MOST_PAGE_BYTES))
            except urllib.error.HTTPError as refusal:
                refusal.close()
                cause = f"it answered {refusal.code} {http.client.responses.get(refusal.code, '')}".strip()
                if refusal.code in (401, 403):
                    cause += f"; it may want a valid key in the environment variable {KEY_VARIABLE}"
                if refusal.code < 500 and refusal.code not in (408, 429):
                    raise self.error(cause) from None
                asked_pause = refusal.headers.get("Retry-After", "")
            except TimeoutError:
                cause = f"it was silent for {self.timeout:g} seconds"
            except OSError as error:
                cause = f"the connection failed ({getattr(error, 'reason', error)})"
            except (http.client.HTTPException, ValueError, KeyError, TypeError, OverflowError, RecursionError):
                cause = "its answer was empty, cut short or not in the FDIC's format"
            if pause is not None:
                seconds = min(max(float(asked_pause), pause), _LONGEST_PAUSE) if asked_pause.isdecimal() else pause
                self.report(f"Trying the server again in {seconds:g} s: {cause}")
                sleep(seconds)
        raise self.error(f"{cause}, on the last of {len(_PAUSES) + 1} tries")


def _rows_and_total(body: bytes) -> tuple[list[Row], int]:
    answer = json.loads(body)
    return [{**entry["data"]} for entry in answer["data"]], int(answer["meta"]["total"])


def _accounts(server: _Server, quarters: list[pd.Period]) -> pd.DataFrame:
    tables = {}
    # The two ends come first: only they are likely to be missing, and that should not cost a long wait.
    for place, quarter in enumerate(dict.fromkeys([quarters[-1], *quarters]), start=1):
        day = quarter.strftime("%Y%m%d")
        label = f"{quarter} (date {place} of {len(quarters)})" if len(quarters) > 1 else str(quarter)
        table = server.table("financials", FDIC_FIELDS, label, filters=f"REPDTE:{day}", sort_by="CERT")
        if table.empty:
            raise InputError(
                f"the FDIC has not published figures for {quarter}, so nothing was saved. "
                "A quarter appears about two months after it ends"
            )
        if table["ASSET"].isna().all() or (table["REPDTE"].astype(str) != day).any():
            raise server.error(f"its rows are not banks' accounts for {quarter}")
        tables[quarter] = table.dropna(axis="columns", how="all")
    joined = pd.concat([tables[quarter] for quarter in quarters], ignore_index=True)
    return joined[[name for name in FDIC_FIELDS if name in joined]]


def _failures(server: _Server) -> pd.DataFrame:
    table = server.table("failures", FAILURE_FIELDS, "failures", sort_by="FAILDATE")
    if table["FAILDATE"].isna().all():
        raise server.error("it listed no failures")
    # The API puts the month first, which nobody could tell from a file of dates such as 1/2/2010.
    days = pd.to_datetime(table["FAILDATE"], format="%m/%d/%Y", errors="coerce")
    return table.assign(FAILDATE=days.dt.strftime("%Y-%m-%d").where(days.notna(), table["FAILDATE"]))


def _quarters(text: str, year_ends: bool) -> list[pd.Period]:
    try:
        ends = [parse_date(part) for part in text.split(":", 1)]
    except InputError:
        raise InputError(
            f"cannot download {text[:40]!r}: give a quarter such as 2025Q4, a range such as 2007Q4:2013Q4, or failures"
        ) from None
    for day in ends:
        if not pd.Timestamp(day).is_quarter_end:
            raise InputError(f"banks report at the end of a quarter, not on {day}: try {pd.Period(day, 'Q')}")
    if ends[0] > ends[-1]:
        raise InputError(f"the range {text} runs backwards: put the earlier date first")
    quarters = [q for q in pd.period_range(ends[0], ends[-1], freq="Q") if q.quarter == 4 or not year_ends]
    if not quarters:
        raise InputError(f"{text} holds no year end")
    return quarters


def _checked_address(address: str) -> str:
    try:
        parts = urllib.parse.urlsplit(address)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not (usable and address.isascii() and address.isprintable()) or set(address) & set(" ?#"):
        raise InputError(f"api = {address[:80]!r} is not allowed: it must be an address such as {FDIC_API}")
    return address.rstrip("/")


def _default_path(quarters: list[pd.Period], year_ends: bool) -> Path:
    if len(quarters) > 1:
        return Path(f"fdic-{quarters[0]}-{quarters[-1]}{'-year-ends' if year_ends else ''}.parquet")
    return Path(f"fdic-{quarters[0] if quarters else 'failures'}.csv")


def _check_destination(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"cannot save a download as {path}: the name must end in .csv or .parquet")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already: choose another name, or remove it first")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        check_writable(path.parent)
    except OSError as error:
        raise InputError(f"cannot write in {path.parent}: {error.strerror}") from None


def _save(table: pd.DataFrame, path: Path) -> None:
    table = pd.DataFrame({name: _of_one_type(table[name]) for name in table})
    with drafted(path) as draft:
        if path.suffix.lower() == ".csv":
            table.to_csv(draft, index=False)
        else:
            table.to_parquet(draft, index=False)
        _check_destination(path)  # again, since a download can take minutes


def _of_one_type(column: pd.Series) -> pd.Series:
    """The API sends some numbers as text, and Parquet cannot hold a mixture."""
    try:
        return pd.to_numeric(column).convert_dtypes()
    except (ValueError, TypeError):
        return column.astype("string")
