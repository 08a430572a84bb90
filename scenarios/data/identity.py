"""Which bank each row of a bank file is."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from policies.errors import InputError
from scenarios.data.numbers import MAX_ID, read_ids
from scenarios.data.tables import Table, tidy_names


def identify(table: Table, banks: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Add ids, names and any id that is text as `code`, and keep one row of each bank."""
    ids, has_id = read_ids(table.text("id")), ~table.blank("id")
    numbered = bool(2 * (ids >= 0).sum() > has_id.sum())
    labels = tidy_names(pc.if_else((ids >= 0) & numbered, None, table.text("id")))
    names = tidy_names(table.text("name"))
    banks.insert(0, "code", labels.to_pandas())
    banks.insert(0, "name", pc.if_else(pc.equal(names, ""), labels, names).to_pandas())
    banks.insert(0, "bank_id", ids)

    keys = pd.DataFrame({"id": ids if numbered else 0, "label": labels.dictionary_encode().indices.to_numpy()})
    suspect = np.where(has_id, keys.duplicated(keep=False), False)
    if not has_id.all():  # rows with neither id nor name may well be identical banks
        suspect |= ~has_id & ~table.blank("name") & banks["name"].duplicated(keep=False).to_numpy()
    exact, superseded = np.zeros((2, len(banks)), bool)
    exact[suspect] = banks[suspect].join(keys).duplicated()
    disputed = suspect & has_id & ~exact
    superseded[disputed] = keys[disputed].duplicated(keep="last")
    table.report(exact, "Left out {rows} repeating an earlier one exactly")
    table.report(
        superseded, "Left out {rows} whose id is repeated further down with other values; the last is used", "id"
    )
    kept = ~exact & ~superseded
    table.keep(kept)
    banks, ids = banks[kept].reset_index(drop=True), ids[kept]

    _check_namesakes(table, banks["name"].str.casefold())
    if numbered:
        missing = ids < 0
        if missing.any():  # far above any certificate number, so that no failure list names them
            spare = np.arange(MAX_ID - len(ids), MAX_ID)
            ids[missing] = np.setdiff1d(spare, ids)[: missing.sum()]
            table.report(missing, f"Gave ids from {ids[missing][0]} to {{rows}} with no whole-number id")
    elif has_id.any():
        table.notes.append(f"{table.headers['id']} is not a number of up to ten digits, so banks count from 1.")
    banks["bank_id"] = ids if numbered else np.arange(1, len(banks) + 1, dtype=np.int64)
    return banks, numbered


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
