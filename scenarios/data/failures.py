"""Lists of failed banks: the FDIC's, or a user's own."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from policies.errors import InputError
from scenarios.data.banks import BankFile
from scenarios.data.dates import read_dates
from scenarios.data.fields import HEADERS, id_kind
from scenarios.data.formats.layout import Heading, Layout
from scenarios.data.frames import Source, as_path
from scenarios.data.identity import name_stems
from scenarios.data.numbers import check_unit, read_ids, read_numbers
from scenarios.data.tables import Table, matches, read_table, tidy_names
from scenarios.data.text import naming
from scenarios.data.units import THOUSAND_DOLLARS, Unit, parse_unit

LAYOUT = Layout(
    {
        "id": f"{HEADERS['certificates']} bank_id id {HEADERS['rssd_ids']}",
        "date": "faildate closing_date failure_date date effective_date date_of_failure closed failed",
        "cost": "cost estimated_loss estimated_cost loss resolution_cost cost_to_dif estimated_loss_to_dif",
        "assets": "qbfasset assets total_assets asset approx_assets approx_asset",
        "name": HEADERS["names"],
        "resolution": "restype",
        "resolution_title": "resolution resolution_type transaction_type",
    },
    required=("id", "date"),
    shape="The table needs one row for each failure.",
)


@dataclass(frozen=True)
class FailureFile:
    """`table` has `bank_id`, `date`, `cost`, `assets` and `name`, a row for each failure in file order."""

    table: pd.DataFrame
    notes: tuple[str, ...]
    id_header: str = ""


def failures_among(banks: BankFile, path: Path) -> FailureFile:
    """The whole failure list, once it is clear that its ids are those of the bank file."""
    if not banks.numbered:
        raise InputError("the bank file has no CERT or id column, so its banks cannot be found in the failure list")
    ours = banks.columns.get("id", "id")
    listed = read_failures(path, banks.unit, ours)
    kinds = id_kind(ours), id_kind(listed.id_header)
    pairs = listed.table.merge(banks.table[["bank_id", "name"]], on="bank_id")
    left, right = name_stems(pairs["name_x"]), name_stems(pairs["name_y"])
    named = (left != "") & (right != "")
    differing = int((named & (left != right)).sum())
    renamed = f"{differing:,} of the banks matched by id have another name here" if 2 * differing > named.sum() else ""
    if kinds[0] and kinds[0] == kinds[1]:
        return replace(listed, notes=(*listed.notes, f"{renamed}: are the ids of one kind?")) if renamed else listed

    if all(kinds):
        doubt = f"the bank file has {kinds[0]} and this list has {kinds[1]}"
    elif named.any():
        doubt = renamed
    elif kinds[1] and _counts_rows(banks.table, banks.left_out):
        doubt = f"the bank file's ids only count its rows, and this list has {kinds[1]}"
    elif (
        kinds[0] == "FDIC certificates" and _counts_rows(listed.table) and not _counts_rows(banks.table, banks.left_out)
    ):
        doubt = f"this list's ids only count its rows, and the bank file has {kinds[0]}"
    else:
        doubt = ""
    if doubt:
        raise InputError(
            f"{path}: {listed.id_header} cannot be matched to the bank file's {ours}, as {doubt}. "
            "Give both files a CERT column of the same ids"
        )
    return listed


def _counts_rows(*tables: pd.DataFrame | None) -> bool:
    ids = np.unique(pd.concat([table["bank_id"] for table in tables if table is not None]))
    ids = ids[ids >= 0]
    return bool(ids[0] <= 1 and ids[-1] - ids[0] < len(ids))


def read_failures(path: Source, unit: Unit | str | None = None, id_header: str = "id") -> FailureFile:
    """`unit` and `id_header` are the bank file's. A cost is set against its assets where the list has none."""
    path, key = as_path(path), Heading.of(id_header).key
    # Where the list has several kinds of id, the bank file's kind is wanted.
    first = HEADERS["rssd_ids"] if id_kind(id_header) == "RSSD ids" else "" if key in ("id", "bankid") else key
    with naming(path):
        layout = replace(LAYOUT, fields={**LAYOUT.fields, "id": f"{first} {LAYOUT.fields['id']}"})
        table = read_table(path, layout, None)
        if "cost" not in table.columns and len(costs := list(filter(_is_dated_cost, table.unused()))) == 1:
            table = read_table(path, layout.naming({"cost": costs}), None)
        if table.key("id") == "id":
            if table.key("date") == "faildate":
                raise InputError("there is no CERT column, and the FDIC's ID only counts failures: export CERT too")
            if header := next((header for header in table.unused() if "cert" in header.casefold()), None):
                raise InputError(f"{table.headers['id']} may only count failures: head {header!r} CERT, or remove it")
        if "assets" in table.columns:
            unit = THOUSAND_DOLLARS if table.key("assets") == "qbfasset" else table.stated("assets").unit
        check_unit(table, "cost", parse_unit(unit))
        read_numbers(table, ("cost", "assets"), None)
        ids, days = read_ids(table.text("id")), read_dates(table, "date", month_first=_has_fdic_dates(table))
        unreadable = [(ids < 0, "with no whole-number id", "id"), (np.isnat(days), "with no readable date", "date")]
        usable = table.usable("failure", [*_not_failures(table), *unreadable])

    assets = table.amounts("assets")
    amounts = {"cost": table.amounts("cost"), "assets": np.where(assets > 0, assets, np.nan)}
    for field, values in amounts.items():
        if field in table.columns:
            blank = table.blank(field)
            table.report(usable & blank, f"{table.headers[field]} is blank in {{rows}}")
            unusable = usable & ~blank & np.isnan(values)
            table.report(unusable, f"Treated an unusable {table.headers[field]} as blank in {{rows}}", field)
    names = tidy_names(table.text("name")).to_pandas()
    failures = pd.DataFrame({"bank_id": ids, "date": days.astype("datetime64[ns]"), **amounts, "name": names})
    table.keep(usable)
    failures = failures[usable].reset_index(drop=True)
    table.report(failures["bank_id"].duplicated().to_numpy(), "Kept {rows} repeating an earlier row's id", "id")
    if table.unused():
        table.notes.append(table.columns_note())
    return FailureFile(failures, tuple(table.notes), table.headers["id"])


def _is_dated_cost(header: str) -> bool:
    """The FDIC revises its estimates, so a header may say when: "Estimated Loss (2015)"."""
    undated = Heading.of(re.sub(r"(?i)(as.of.)?(\d\d?/){0,2}(19|20)\d\d(-\d\d){0,2}", "", header))
    return undated.key in LAYOUT.keys["cost"] and undated.stated == Heading.of(header).stated


def _has_fdic_dates(table: Table) -> bool:
    return table.key("date") == "faildate" or (table.key("date"), table.key("id")) == ("closingdate", "cert")


def _not_failures(table: Table) -> list[tuple[np.ndarray, str, str]]:
    """A bank that was given assistance stayed open."""
    field = "resolution" if "resolution" in table.columns else "resolution_title"
    kind = pc.utf8_normalize(table.text(field), "NFKC")
    assisted = matches(kind, r"(?i)^assistance\W*$"), "of assistance to banks that stayed open", "name"
    other = ~matches(kind, r"(?i)^failure\W*$"), "whose RESTYPE is not FAILURE", field
    # A user's own "resolution" column may hold anything, so there only assistance is left out.
    return [assisted, other] if field == "resolution" else [assisted]
