"""Every input gives a sound result or an `InputError`. Warnings count as failures."""

import contextlib
import csv
import io
import json
import os
import random

import numpy as np
import pandas as pd
import pytest

from policies.errors import InputError
from scenarios.data import banks, edges, failures, paths
from scenarios.data.settings import parse_value, read_toml

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "60"))
KNOWN = pd.DataFrame({"bank_id": [1, 2, 3], "name": ["A", "B", "B"]})
FRAME = pd.DataFrame(
    {
        "cert": [1, 2],
        "name": ["Crédit", "B, Inc."],
        "date": ["3/31/2019"] * 2,
        "assets": [1000.5, 200],
        "equity": [100, 20],
        "lender": [1, 2],
        "borrower": [2, 3],
        "amount": [5, 6.5],
        "time": [0.25, 0.5],
        "rate": [0.01, 0.02],
    }
)
TOML = b'name = "a\\\\b" # c\nx = [1, 2.5, {y = true}]\n[t.u]\nd = 2019-03-31\ns = """\nq"""\n'
CELLS = [
    *("", " ", "A", "B", "Total", "n/a", "é", "\0", '"', "\n", "\u0663", "\xb2", "FAILURE", "Q1", "{rows}"),
    *("1.234", "1,234", "1,5", "(3)", "5%", "1e999", "1e-320", "9" * 30, "-", "1.", "1e", "-.e1"),
    *("2019-03-31", "01/02/2024", "31-03-19", "13/13/13", "2019Q1", "0000-00-00", "99999e99", "Mar"),
    *(0, 1, 2, 3, -1, 0.5, 2019, 43555, 1e300, 10**10, None, True, float("nan"), [1], {"a": 1}),
]
SYNTAX = b"\"',;\t\n\r\0\\[]{}=.-%#e09\xff\xc3 "


def check_banks(path):
    table = banks.read_banks(path).table
    assert len(table) and table["bank_id"].is_unique and table["bank_id"].between(0, 10**10 - 1).all()
    assert (table["assets"] > 0).all() and (table["equity"] <= table["assets"]).all()
    assert not np.isinf(table.select_dtypes("number")).any(axis=None)
    assert not (table.loc[:, "deposits":"risk_weighted_assets"] < 0).any(axis=None)
    assert not (table["insured_deposits"] > table["deposits"]).any()


def check_failures(path):
    table = failures.read_failures(path).table
    assert len(table) and table["date"].notna().all() and (table["bank_id"] >= 0).all()


def check_edges(path):
    links = edges.read_edges(path, KNOWN)
    assert (links.lender != links.borrower).all() and (links.amount >= 0).all()
    assert {*links.lender, *links.borrower} <= {0, 1, 2}


def check_path(path):
    found = paths.read_path(path)
    assert np.allclose(np.diff(found.time, prepend=0), found.time[0]) and found.time[0] > 0
    assert found.rate is None or (np.abs(found.rate) <= 0.2).all()


READERS = [(check_banks, banks.LAYOUT), (check_failures, failures.LAYOUT), (check_edges, edges.LAYOUT)]


def succeeds(check, path):
    with contextlib.suppress(InputError):
        check(path)
        return True
    return False


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        replacement = rng.choice([b"", rng.randbytes(1), bytes([rng.choice(SYNTAX)]), data[at // 2 : at][:9]])
        data[at : at + rng.choice([0, 1, 1, 1, 1, 5, len(data)])] = replacement
    return bytes(data)


def saved(form):
    if form == "xlsx":
        FRAME.to_excel(buffer := io.BytesIO())
        return buffer.getvalue()
    return {
        "csv": FRAME.to_csv().encode(),
        "utf-16": FRAME.to_csv(sep=";", decimal=",").encode("utf-16"),
        "records": FRAME.to_json(orient="records").encode(),
        "columns": FRAME.to_json().encode(),
        "parquet": FRAME.to_parquet(),
    }[form]


@pytest.mark.parametrize("form", ["csv", "utf-16", "records", "columns", "parquet", "xlsx"])
def test_mutated_tables(write, form):
    rng, data = random.Random(form), saved(form)
    checks = [check_path, *(check for check, _ in READERS)]
    assert all(succeeds(check, write(data)) for check in checks)
    assert not all([succeeds(rng.choice(checks), write(mutated(data, rng))) for _ in range(ROUNDS)])  # noqa: C419


def test_mutated_matrices(write):
    rng, data = random.Random(1), b",1,2,3\n1,0,5,\n2,0,0,4.5\n3,1,0,0\n"
    assert 0 < sum(succeeds(check_edges, write(mutated(data, rng))) for _ in range(ROUNDS)) < ROUNDS


@pytest.mark.parametrize(("check", "layout"), READERS, ids=["banks", "failures", "edges"])
def test_generated_tables(write, check, layout):
    rng, read = random.Random(1), 0
    for _ in range(2 * ROUNDS):
        fields = [name for name in layout.fields if name in layout.required or rng.random() < 0.3]
        headers = [rng.choice(layout.fields[name].split()) for name in fields]
        usual = {"assets": [9, 90], "date": [20190331, 20181231], "quarter": [1], "year": [2019], "lender": ["A"]}
        rows = [
            [rng.choice(CELLS if rng.random() < 0.2 else usual.get(name, [2, 3])) for name in fields]
            for _ in range(rng.randint(1, 5))
        ]
        csv.writer(text := io.StringIO(), delimiter=rng.choice(",;\t")).writerows([headers, *rows])
        records = [dict(zip(headers, row, strict=True)) for row in rows]
        read += succeeds(check, write(rng.choice([text.getvalue(), json.dumps(records)])))
    assert read > ROUNDS / 5


def test_mutated_settings(write):
    rng, read = random.Random(1), 0
    for _ in range(10 * ROUNDS):
        data = mutated(TOML, rng)
        read += succeeds(read_toml, write(data))
        assert parse_value(data.decode(errors="surrogateescape").partition("x =")[2][:22]) is not None
    assert read > ROUNDS / 5
