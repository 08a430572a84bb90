"""The folder of a run or an experiment: how it is written, and read back.

Each finished batch is saved whole under `.work/`, which is all that resuming needs. The tables get their
names only when they are whole, and `run.json` says `complete` last of all.
"""

import contextlib
import datetime as dt
import itertools
import json
import logging
import os
import re
import shutil
import sys
import unicodedata
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from policies.errors import InputError
from regulators.migrations import FORMAT
from scenarios.spec.migrations import check_folder

MANIFEST = "run.json"
_WORK = ".work"
_STAMP = {"bankabm_format_version": str(FORMAT)}
_ROWS_IN_GROUP = 100_000
_SMALL_DOMAIN = ["regime", "kind", "cause", "resolution", "category", "replication", "step", "time", "weight", "price"]
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]", re.IGNORECASE)
_HINTS = {
    "banks": " (set record_banks = true to get it)",
    "bank_summary": " (run, compare and backtest write it)",
    "ratings": " (rate writes it)",
}


def slug(name: str) -> str:
    """A name's letters and digits, in any script, as a name that is safe in a path on any system."""
    letters = (
        c if c == "_" or unicodedata.category(c)[0] in "LMN" else " " for c in unicodedata.normalize("NFC", name)
    )
    # File systems count bytes, and allow 255 with whatever is added to the name.
    short = "-".join("".join(letters).split())[:60].encode()[:180].decode(errors="ignore").strip("-") or "run"
    if _WINDOWS_DEVICE.fullmatch(short):
        short += "_"
    try:
        os.fsencode(short)
    except UnicodeEncodeError:  # a locale without these letters: the name is stored as UTF-8 all the same
        return os.fsdecode(short.encode())
    return short


def new_folder(name: str) -> Path:
    """A folder under outputs/ that no other run has."""
    stem = f"{slug(name)}-{dt.datetime.now():%Y%m%d-%H%M%S}"
    for attempt in itertools.count(1):
        path = Path("outputs") / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            path.mkdir(parents=True)
            break
        except OSError as error:
            if not path.exists():
                raise InputError(f"cannot make {path}: {error.strerror}. Choose a folder with --out") from None
    return path


def read_manifest(folder: Path, unfinished: bool) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        version = manifest["format_version"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{folder} is not a folder of results: it has no readable {MANIFEST}") from None
    check_folder(folder, version)
    if not (manifest.get("complete") or unfinished):
        raise InputError(f"the run in {folder} did not finish: repeat its command with {to_resume(folder)}")
    return dict(manifest)


def read_table(
    folder: Path, name: str, columns: list[str] | None = None, first_replications: int | None = None
) -> pd.DataFrame:
    path = folder / f"{name}.parquet"
    if not path.exists():
        present = ", ".join(sorted(file.stem for file in folder.glob("*.parquet")))
        raise InputError(f"{folder} has no {name} table{_HINTS.get(name, '')}; it has {present}")
    try:
        if first_replications is None:
            return pq.read_table(path, columns=columns).to_pandas()
        if "replication" not in pq.read_schema(path).names:
            raise InputError(f"the {name} table is not by replication, so leave out first_replications")
        return pq.read_table(path, columns=columns, filters=[("replication", "<", first_replications)]).to_pandas()
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def to_resume(folder: Path) -> str:
    """The flags that finish a run, as they can be pasted into a shell."""
    return f'--out "{folder}" --resume' if " " in str(folder) else f"--out {folder} --resume"


def holds_a_run(folder: Path) -> bool:
    return (folder / MANIFEST).exists() or (folder / _WORK).exists()


def write_whole(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.part")
    draft.write_bytes(content)
    draft.replace(path)


def _lock(path: Path) -> BinaryIO:
    """Held until the file is closed or the process dies. Raises BlockingIOError if another run holds it."""
    file = path.open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        file.close()
        raise BlockingIOError from None
    except OSError:
        logging.getLogger("bankabm").warning("This file system has no locks, so start no other run in the same folder.")
    return file


def _checksum(path: Path) -> int | None:
    checksum = 0
    try:
        with path.open("rb") as file:
            while block := file.read(2**20):
                checksum = zlib.crc32(block, checksum)
    except FileNotFoundError:
        return None
    return checksum


class Folder:
    """Claims `path` for one run, or takes up an unfinished run with the same fingerprint."""

    def __init__(self, path: Path, fingerprint: dict[str, str], resume: bool) -> None:
        self.path, self._work = path, path / _WORK
        self._writers: dict[str, pq.ParquetWriter] = {}
        self._waiting: dict[str, pa.Table] = {}
        self.manifest: dict[str, Any] = {"format_version": FORMAT, "complete": False, "fingerprint": fingerprint}
        self._existed = path.exists()
        self._check(resume)
        if self.manifest["complete"]:
            return
        try:
            self._work.mkdir(parents=True, exist_ok=True)
            self._lock = _lock(self._work / "lock")
        except BlockingIOError:
            raise InputError(f"another run is writing to {path}: wait for it, or choose another folder") from None
        except OSError as error:
            raise InputError(f"cannot write to {path}: {error.strerror}") from None
        try:
            self._check(resume)  # again, now that no other run can get in between
            self.note()
        except BaseException:
            self._lock.close()
            raise

    def _check(self, resume: bool) -> None:
        if self.path.is_file():
            raise InputError(f"{self.path} is a file: name a new folder")
        if not self.path.is_dir() or all(entry.name in (_WORK, f".{MANIFEST}.part") for entry in self.path.iterdir()):
            return
        if not resume:
            advice = "name a new folder"
            if (self.path / MANIFEST).exists():
                advice += ", or add --resume to finish a run"
            raise InputError(f"{self.path} is not empty, and results are never overwritten: {advice}")
        found = read_manifest(self.path, unfinished=True)
        ours, theirs = self.manifest["fingerprint"], found.get("fingerprint", {})
        if differing := [part for part in ours | theirs if ours.get(part) != theirs.get(part)]:
            raise InputError(f"cannot resume {self.path}: it was made with other settings ({', '.join(differing)})")
        for name, checksum in found.get("checksums", {}).items() if found.get("complete") else ():
            if _checksum(self.path / name) != checksum:
                raise InputError(
                    f"{self.path} was finished, but {name} has since been damaged, changed or removed: "
                    "run it again in a new folder"
                )
        self.manifest = found

    def note(self, **facts: Any) -> None:
        self.manifest |= facts
        write_whole(self.path / MANIFEST, json.dumps(self.manifest, indent=1, default=str).encode())

    def load_batch(self, name: str) -> dict[str, pa.Table] | None:
        """None if the batch is missing or damaged."""
        try:
            checksums = json.loads((self._work / f"{name}.json").read_bytes())
            stored = {table: (self._work / f"{name}.{table}.arrow").read_bytes() for table in checksums}
        except (OSError, ValueError):
            return None
        if {table: zlib.crc32(content) for table, content in stored.items()} != checksums:
            return None
        return {table: pa.ipc.open_stream(content).read_all() for table, content in stored.items()}

    def save_batch(self, name: str, tables: dict[str, pa.Table]) -> None:
        checksums = {}
        for table, rows in tables.items():
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(
                sink, rows.schema, options=pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
            ) as writer:
                writer.write_table(rows)
            content = sink.getvalue()
            (self._work / f"{name}.{table}.arrow").write_bytes(content)
            checksums[table] = zlib.crc32(content)
        write_whole(self._work / f"{name}.json", json.dumps(checksums).encode())

    def append(self, table: str, rows: pa.Table) -> None:
        """Row groups have a fixed size, so that a file's bytes do not depend on how its rows arrived."""
        if table in self._waiting:
            rows = pa.concat_tables([self._waiting[table], rows])
        while len(rows) > _ROWS_IN_GROUP:
            self._write(table, rows[:_ROWS_IN_GROUP])
            rows = rows[_ROWS_IN_GROUP:]
        self._waiting[table] = rows.combine_chunks() if rows.column(0).num_chunks > 100 else rows

    def _write(self, table: str, rows: pa.Table) -> None:
        rows = rows.combine_chunks().replace_schema_metadata(_STAMP)
        if table not in self._writers:
            self._writers[table] = pq.ParquetWriter(
                self._work / f"{table}.draft",
                rows.schema,
                use_dictionary=_SMALL_DOMAIN,
                write_statistics=["regime", "replication"],
            )
        self._writers[table].write_table(rows)

    def publish_tables(self) -> None:
        for table in list(self._waiting):
            self._write(table, self._waiting.pop(table))
        for writer in self._writers.values():
            writer.close()
        for table in self._writers:
            (self._work / f"{table}.draft").replace(self.path / f"{table}.parquet")
        self._writers.clear()

    def finish(self) -> None:
        self.note(complete=True, checksums={path.name: _checksum(path) for path in sorted(self.path.glob("*.parquet"))})
        self._lock.close()
        shutil.rmtree(self._work, ignore_errors=True)

    def abandon(self, keep: bool) -> None:
        """Stop writing. Unless `keep`, a folder that holds no finished batch is removed."""
        for table, writer in self._writers.items():
            with contextlib.suppress(OSError):
                writer.close()
            (self._work / f"{table}.draft").unlink(missing_ok=True)
        self._lock.close()
        if not keep and not any(self._work.glob("*.json")):
            shutil.rmtree(self.path)
            if self._existed:
                self.path.mkdir()
