"""The layouts of a bank file. Its fields and their headers are in fields.toml."""

import tomllib
from pathlib import Path

from scenarios.data.call_reports import BANDS, ITEMS, STAND_INS
from scenarios.data.dates import DATE_FIELDS
from scenarios.data.formats.layout import Heading, Layout, with_percent

_TABLES = tomllib.loads(Path(__file__).with_name("fields.toml").read_text("utf-8"))
HEADERS: dict[str, str] = _TABLES["lists"]


def _fields(table: str) -> dict[str, str]:
    return {field: headers.format(**HEADERS, **DATE_FIELDS) for field, headers in _TABLES[table].items()}


LOAN_MIX = ("real_estate_loans", "construction_loans", "business_loans", "consumer_loans")
DETAILS = _fields("details") | {band: band for band in BANDS}
NUMBERS = _fields("main") | DETAILS | _fields("others")
NUMBERS |= {ratio: with_percent(NUMBERS[ratio]) for ratio in ("leverage_ratio", "tier1_ratio")}
RELEASED_LAYOUT = Layout(_fields("version_1"), required=("assets", "equity"), has_options=True)
LAYOUT = Layout(
    _fields("labels") | NUMBERS,
    required=("assets", "equity"),
    shape="The table needs one row for each bank, and one column for each figure.",
    has_options=True,
    items=ITEMS,
    stand_ins=STAND_INS | {"equity": ["liabilities", *STAND_INS["equity"]]},
)

# What to ask the FDIC's API for.
FDIC_FIELDS = (
    *("CERT", "NAME", "REPDTE", "BKCLASS", "ASSET", "EQTOT", "EQ", "RBCT1J", "RWAJT", "RBCRWAJ", "NETINC", "ELNATR"),
    *("DEP", "DEPDOM", "DEPINS", "ESTINS", "DEPUNA", "DEPUNINS", "LNLSGR", "LNRE", "LNRECONS", "LNCI", "LNCON"),
    *("CHBAL", "SC", "SCHA", "SCHF", "SCAA", "SCAF", "DEPLGB", "CBLRIND", "RSSDHCR", "NAMEHCR"),
    *(headers.split()[0].upper() for headers in DETAILS.values()),
)


def id_kind(header: str) -> str | None:
    """What a column of ids holds, if its header tells."""
    kinds = {"FDIC certificates": "certificates", "RSSD ids": "rssd_ids", "row labels": "row_labels"}
    key = Heading.of(header).key
    return next((kind for kind, name in kinds.items() if key in HEADERS[name].replace("_", "").split()), None)
