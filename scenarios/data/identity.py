"""Which bank each row of a bank file is. A file's own labels are its ids; a bank without one keeps its row's number."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from policies.errors import InputError
from scenarios.data.dates import refuse_mixed_rows
from scenarios.data.fields import id_kind
from scenarios.data.formats.layout import naming_advice
from scenarios.data.numbers import MAX_ID, read_ids
from scenarios.data.tables import Table, matches, tidy_names


def set_aside_row_count(table: Table) -> None:
    """An unnamed column that only counts the rows may be the banks' labels, or a by-product of saving them."""
    if table.key("label") in ("unnamed0", "indexlevel0"):
        count = read_ids(table.text("label"))[~table.blank("label")]
        if count.size and count[0] in (0, 1) and (np.diff(count) == 1).all():
            table.columns["row_count"] = table.columns.pop("label")
            del table.headers["label"]


def choose_ids(table: Table) -> None:
    """Where no column is headed as an id, take one that tells every bank apart."""
    if "id" in table.columns and id_kind(table.headers["id"]) == "FDIC certificates":
        table.columns["id"] = pc.if_else(read_ids(table.text("id")) == 0, None, table.text("id"))  # for "none"
    fallbacks = {field: table.headers.pop(field) for field in ("rssd", "label") if field in table.headers}
    if "id" in table.layout.named:
        table.headers.setdefault("id", "the row's number")
    elif table.blank("id").all():
        for field, header in (fallbacks | {"name": table.headers.get("name", "")}).items():
            cells = table.text(field).drop_null()
            if len(cells) and (field == "rssd" or _are_ids(cells, len(table), may_be_text=field == "label")):
                table.columns["id"], table.headers["id"] = table.columns[field], header
                return


def _are_ids(cells: pa.Array, rows: int, may_be_text: bool) -> bool:
    whole = read_ids(cells) >= 0
    labels = whole | matches(cells, r"\pL\pL|^\pL") if may_be_text else whole
    return bool(labels.all()) and rows / 2 < len(cells) == len(cells.unique())


def label_rows(table: Table, usable: np.ndarray, row_numbers: np.ndarray) -> tuple[pd.DataFrame, bool]:
    """Each row's `bank_id`, `name` and `code`, which is any other label; and whether the ids are the file's own."""
    ids, has_id = read_ids(table.text("id")), ~table.blank("id")
    numbered = bool(2 * (ids >= 0)[usable].sum() > has_id[usable].sum())
    if has_id[usable].any() and not numbered:
        table.notes.append(f"{table.headers['id']} is not a number of up to ten digits, so banks count from 1.")
    labels = tidy_names(pc.if_else((ids >= 0) & numbered, None, table.text("id")))
    names = tidy_names(table.text("name"))
    codes = labels if has_id.any() or "id" in table.layout.named else tidy_names(table.text("row_count"))
    names = pc.if_else(pc.equal(names, ""), labels, names)
    columns = {"bank_id": ids if numbered else row_numbers, "name": names.to_pandas(), "code": codes.to_pandas()}
    return pd.DataFrame(columns), numbered


def holding_companies(table: Table) -> dict[str, pd.Series]:
    """The id and the name of each bank's owner, as text, where some bank has one. The FDIC writes 0 for none."""
    columns = {}
    for field in ("holding_company", "holding_company_name"):
        ids, text = read_ids(table.text(field)), tidy_names(table.text(field)).to_pandas()
        columns[field] = text.mask(ids > 0, ids.astype(str)).mask((ids == 0) | (text == ""))
    return {field: column for field, column in columns.items() if column.notna().any()}


def drop_repeats(table: Table, banks: pd.DataFrame, numbered: bool, as_released: bool) -> pd.DataFrame:
    """One row for each bank, each with an id of its own."""
    has_id = ~table.blank("id")
    keys = pd.DataFrame({"id": banks["bank_id"] if numbered else 0, "label": banks["code"].where(has_id, "")})
    suspect = np.where(has_id, keys.duplicated(keep=False), False)
    if not has_id.all():  # rows with neither id nor name may well be identical banks
        suspect |= ~has_id & ~table.blank("name") & banks["name"].duplicated(keep=False).to_numpy()
    exact, superseded = np.zeros((2, len(banks)), bool)
    exact[suspect] = banks[suspect].drop(columns=["bank_id", "code"]).join(keys).duplicated()
    disputed = suspect & has_id & ~exact
    superseded[disputed] = keys[disputed].duplicated(keep="last")
    if not as_released:
        _refuse_shared_ids(table, keys, banks["name"], disputed & ~table.blank("name"))
        refuse_mixed_rows(table, keys[has_id & ~exact], "ids repeat", only_dates=False)
        only_named = ~has_id & ~table.blank("name") & ~exact
        refuse_mixed_rows(table, banks[["name"]][only_named], "names repeat", only_dates=True)
    table.report(exact, "Left out {rows} repeating an earlier one exactly")
    table.report(
        superseded, "Left out {rows} whose id is repeated further down with other values; the last is used", "id"
    )
    kept = ~exact & ~superseded
    table.keep(kept)
    banks = banks[kept].reset_index(drop=True)
    _check_namesakes(table, banks["name"].str.casefold())

    ids = banks["bank_id"].to_numpy(copy=True)
    if (missing := ids < 0).any():  # far above any certificate number, so that no failure list names them
        ids[missing] = np.setdiff1d(np.arange(MAX_ID - len(ids), MAX_ID), ids)[: missing.sum()]
        table.report(missing, f"Gave ids from {ids[missing][0]} to {{rows}} with no whole-number id")
    banks["bank_id"] = np.arange(1, len(banks) + 1, dtype=np.int64) if as_released and not numbered else ids
    return banks


def name_stems(names: pd.Series) -> pd.Series:
    """Enough of each name to tell two banks apart, and little enough to survive the ways of writing one."""
    return names.str.casefold().str.replace(r"^the\b|\W", "", regex=True).str[:4]


def _refuse_shared_ids(table: Table, keys: pd.DataFrame, names: pd.Series, disputed: np.ndarray) -> None:
    rows, shared = keys[disputed], np.zeros(len(table), bool)
    shared[disputed] = rows.duplicated() & ~rows.assign(name=name_stems(names[disputed])).duplicated()
    fix = f"give each its own, or name another column with {naming_advice('id')}"
    table.refuse("id", shared, f"is also the id of a bank with another name: {fix}")


def _check_namesakes(table: Table, names: pd.Series) -> None:
    """Real banks share names, but where all do, the file holds several dates."""
    no_id = table.blank("id") & ~table.blank("name")
    shared = no_id & names.duplicated(keep=False).to_numpy()
    if shared.all() and names.nunique() > 1:
        raise InputError(
            "every bank's name appears more than once: if the rows are of several dates, head that column `date`; "
            "if they are different banks, add an `id` column"
        )
    table.report(no_id & names.duplicated().to_numpy(), "Took {rows} with an earlier row's name to be another bank")
