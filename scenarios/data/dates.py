"""Cells as dates. A quarter, month or year stands for its last day."""

import calendar
import datetime as dt
import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from policies.errors import InputError, Routine
from scenarios.data.formats.layout import naming_advice, text_column
from scenarios.data.tables import Table, matches
from scenarios.data.text import counted

MAX_SPELLINGS = 200_000
DATE_FIELDS = {
    "date": "repdte report_date reporting_date date callymd risdate callym as_of as_of_date period report_period "
    "reporting_period period_end quarter_end year_end balance_sheet_date",
    "quarter": "quarter",
    "year": "year fiscal_year",
    "month": "month",
}
_ORDERS = ("dmy", "mdy", "ymd", "as a number")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, len(name))
}
_QUARTER, _YEAR = r"^[Qq0]?([1-4])(?:[Qq]|\.0)?$", r"^\d{4}$"
_TIME = re.compile(r"[t ,]+\d{1,2}:\d\d.*")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_SPREADSHEET_EPOCH, _UNIX_EPOCH = dt.date(1899, 12, 30), dt.date(1970, 1, 1)


def choose_date(table: Table, wanted: dt.date | None) -> tuple[dt.date | None, np.ndarray]:
    """The date to use, and which rows belong to it."""
    field = _date_field(table)
    if field is None:
        if wanted:
            table.notes.append(f"The file has no dates; it was taken to be of {wanted}.")
        return wanted, np.ones(len(table), bool)
    days, offered = _offered(table, field, wanted)
    day = wanted or offered[-1]
    if day not in offered:
        latest = ", ".join(map(str, offered[:-9:-1])) + (", ..." if len(offered) > 8 else "")
        raise InputError(f"no row is dated {day}. Choose from: {latest}")
    current = days == np.datetime64(day)
    if len(offered) == 1:
        table.notes.append(Routine(f"The figures are of {day}."))
        table.report(table.blank(field), "Took {rows} with a blank date to be of that date")
        current |= table.blank(field)
    else:
        others = counted(int((~current & ~np.isnat(days)).sum()), table.sheet.row_word)
        table.notes.append(
            f"The file has {len(offered)} dates, from {offered[0]} to {offered[-1]}. Used "
            f"{day if wanted else f'the latest, {day},'} and left out {others}"
            f"{'; choose another with --set date=YYYY-MM-DD' * table.layout.has_options}."
        )
    table.report(np.isnat(days) & ~current, "Left out {rows} with a blank or unreadable date", field)
    return day, current


def every_date(table: Table) -> dict[dt.date, np.ndarray]:
    """Which rows belong to each date, from the earliest."""
    field = needed_date_field(table)
    days, offered = _offered(table, field, None)
    table.report(np.isnat(days), "Left out {rows} with a blank or unreadable date", field)
    return {day: days == np.datetime64(day) for day in offered}


def _offered(table: Table, field: str, wanted: dt.date | None) -> tuple[np.ndarray, list[dt.date]]:
    days = read_dates(table, field, wanted)
    if np.isnat(days).all():
        first = int(table.blank(field).argmin())
        raise InputError(f"{table.cell(field, first)} is no date: write it as YYYY-MM-DD, or rename the column")
    return days, np.unique(days[~np.isnat(days)]).tolist()


def needed_date_field(table: Table) -> str:
    if field := _date_field(table):
        return field
    raise InputError(f"there is no date column: {_how_to_name_dates(table)}")


def _how_to_name_dates(table: Table, *header: str) -> str:
    return table.advice(f"name it with {naming_advice('date', *header)}", "head it `date`")


def _date_field(table: Table) -> str | None:
    """The field that dates the rows, once a year is joined to its quarter or month."""
    counts_quarters = matches(table.text("quarter"), _QUARTER).any()
    if counts_quarters and matches(table.text("date"), _YEAR).all():
        table.columns["year"] = table.columns.pop("date")
    if counts_quarters and "year" in table.columns:
        quarter = pc.replace_substring_regex(table.text("quarter"), _QUARTER, r"\1")
        table.columns["quarter"] = pc.binary_join_element_wise(table.text("year"), quarter, text_column(["Q"])[0])
    elif {"year", "month"} <= table.columns.keys():
        table.columns["year"] = pc.binary_join_element_wise(
            table.text("year"), table.text("month"), text_column(["-"])[0]
        )
    return next((name for name in DATE_FIELDS if name in table.columns), None)


def dated_by_year(table: Table) -> bool:
    """Whether the file gives no more than the year, so that its end is only assumed."""
    field = next((name for name in DATE_FIELDS if name in table.columns), "date")
    return bool(matches(table.text(field), _YEAR).all())


def read_dates(table: Table, field: str, expected: dt.date | None = None, month_first: bool = False) -> np.ndarray:
    """Days, NaT where blank or unreadable. The whole column, or `expected`, tells day from month."""
    coded = table.text(field).fill_null("").dictionary_encode()
    if len(coded.dictionary) > MAX_SPELLINGS:
        raise InputError(f"{table.headers[field]} has too many different dates: the limit is {MAX_SPELLINGS:,}")
    spellings, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
    readings = np.array([_readings(text) for text in spellings], "datetime64[D]").T
    valid = ~np.isnat(readings)
    readable = valid.any(axis=0)

    def cell(chosen: np.ndarray) -> str:
        return table.cell(field, int(chosen[codes].argmax()))

    options = [days for days, read in zip(readings, valid, strict=True) if (read == readable).all()]
    if not options:
        raise InputError(
            f"{cell(readable & ~valid[1])} and {cell(readable & ~valid[0])} put day and month in different "
            "orders: write the dates as YYYY-MM-DD"
        )
    options = [days for days in options if expected in days.tolist()] or options
    # Accounts are drawn up at the end of a month.
    options = [days for days in options if _end_months(days[readable])] or options
    differing = readable & np.logical_or.reduce([days != options[0] for days in options])
    if differing.any() and month_first and (valid[1] == readable).all():
        table.notes.append(f"{cell(differing)} was read with the month first, as the FDIC writes it.")
        return readings[1][codes]
    if differing.any():
        fix = table.advice("name the date meant with --set date=YYYY-MM-DD", "write the dates as YYYY-MM-DD")
        raise InputError(f"{cell(differing)} is ambiguous, as the day or the month may come first: {fix}")
    return options[0][codes]


def refuse_mixed_rows(table: Table, keys: pd.DataFrame, what: str, only_dates: bool) -> None:
    """Where rows share their keys, look for a column that tells them apart: they may be of several dates or kinds."""
    spare = {*table.unused(), *(table.headers[name] for name in DATE_FIELDS if name in table.headers)}
    if not (table.read_whole and spare and keys.duplicated().any()):
        return
    try:
        sheet = table.read_whole()
    except InputError:  # a column that is not needed cannot be read
        return
    places = pd.Series(np.arange(len(sheet.rows)), sheet.rows).groupby(level=0).first()[table.rows[keys.index]]
    most_repeats, found = keys.value_counts().max(), []
    for header, column in zip(sheet.headers, sheet.columns, strict=True):
        cells = column.take(places.to_numpy()).cast(pa.large_string()).fill_null("")
        if " ".join(header.split()) in spare and not keys.assign(other=cells.to_pylist()).duplicated().any():
            kinds = cells.unique().to_pylist()
            are_dates = all(any(_readings(text)) for text in kinds)
            if len(kinds) <= max(most_repeats, len(keys) / 2) and (are_dates or not only_dates):
                found.append((not are_dates, len(kinds), header))
    if found:
        header = min(found)[-1]
        raise InputError(
            f"{what} in rows that {header!r} tells apart. If that column dates them, "
            f"{_how_to_name_dates(table, header)}; if not, keep only the rows of one of its values"
        )


def parse_date(text: str) -> dt.date:
    """The date that an option names."""
    days = {day for day in _readings(text) if day}
    days = {day for day in days if day == _day(day.year, day.month)} or days
    if len(days) != 1:
        raise InputError(f"date = {text[:40]!r} is {'ambiguous' if days else 'no date'}: write it as YYYY-MM-DD")
    return days.pop()


def _end_months(days: np.ndarray) -> bool:
    following = days + np.timedelta64(1, "D")
    return bool((following == following.astype("datetime64[M]")).all())


def _readings(text: str) -> list[dt.date | None]:
    """The date under each of `_ORDERS`."""
    plain = _WEEKDAY.sub("", _TIME.sub("", unicodedata.normalize("NFKC", text[:60]).lower().strip()))
    if parts := re.fullmatch(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d\d|\d{4})", plain, re.ASCII):
        first, mark, second, last = parts.groups()
        day_first = _day(_year(last), int(second), int(first))
        month_first = _day(_year(last), int(first), int(second))
        year_first = _day(_year(first), int(second), int(last)) if mark == "-" and len(last) == 2 else None
        # Nobody who writes dots puts the month first, unless it can be nothing else.
        month_first = day_first if mark == "." and day_first else month_first
        return [day_first, month_first, year_first, month_first]
    if digits := re.fullmatch(r"(\d{5,8})(\.0+)?", plain, re.ASCII):
        return _run_together(digits[1])
    return [_unambiguous(plain)] * len(_ORDERS)


def _run_together(digits: str) -> list[dt.date | None]:
    """Such as 033119, whose first zero a spreadsheet drops. It may also be a serial number, or a year and a month."""
    number = None if digits.startswith("0") else _from_number(int(digits))
    padded = digits.zfill(6 if len(digits) < 7 else 8)
    first, second, last = padded[:2], int(padded[2:4]), padded[4:]
    day_first, month_first = _day(_year(last), second, int(first)), _day(_year(last), int(first), second)
    if len(digits) == 5:  # nearly always a serial number, unless it spells a quarter's end
        is_quarter_end = padded[:4] in ("0331", "0630", "0930") and not 40 < int(last) < 69
        return [None, month_first, None, number] if is_quarter_end else [number] * len(_ORDERS)
    if len(digits) == 6:
        return [day_first, month_first, _day(_year(first), second, int(last)), number]
    return [number] * len(_ORDERS) if number else [day_first, month_first, None, None]


def _unambiguous(text: str) -> dt.date | None:
    if re.fullmatch(r"\d{1,3}([., ]\d{3})+", text, re.ASCII):  # 20,190,331, by a spreadsheet's number format
        text = re.sub(r"\D", "", text)
    if re.fullmatch(r"\d{4}[.,][1-9]", text, re.ASCII):  # a quarter, a month or a fraction of a year
        return None
    if re.fullmatch(r"(\d{4,}([.,]\d+)?|\d+(\.\d+)?e[+-]?\d\d?)", text, re.ASCII) and not re.fullmatch(
        r"\d{4}\.(0[1-9]|1[0-2])", text
    ):
        return _from_number(int(float(text.replace(",", "."))))
    if quarter := re.fullmatch(r"(?P<y>\d{4})\W*q(?P<q>[1-4])", text) or re.fullmatch(
        r"(?=q\d|\dq)q?(?P<q>[1-4])q?\W*(?P<y>\d\d|\d{4})", text
    ):
        return _day(_year(quarter["y"]), 3 * int(quarter["q"]))
    words = re.findall(r"[0-9]+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bof\b|^fy", "", text))
    numbers = [word for word in words if word.isdigit()]
    months = [_MONTH_NUMBERS.get(word, 0) for word in words if not word.isdigit()]
    if months and len(numbers) == 1 and len(numbers[0]) == 2 and (words[0].isdigit() or 28 <= int(numbers[0]) <= 31):
        return None  # a day with no year: 31-Mar, March 31
    if numbers and len(numbers[0]) != 4:
        if not months and len(numbers) != 2:
            return None
        numbers = [numbers[-1], *numbers[:-1]]
    rest = [*months, *map(int, numbers[1:])]
    if not numbers or len(rest) > 2 or len(months) > 1 or len(numbers[0]) not in ((2, 4) if months else (4,)):
        return None
    return _day(_year(numbers[0]), *rest)


def _from_number(number: int) -> dt.date | None:
    match len(str(number)):
        case 4:
            return _day(number)
        case 5 if 25_569 <= number < 55_000:  # 1970 to 2050; below lie 20191 for 2019Q1, and days from other epochs
            return _SPREADSHEET_EPOCH + dt.timedelta(number)
        case 6:
            return _day(*divmod(number, 100))
        case 8:
            return _day(number // 10_000, *divmod(number % 10_000, 100))
        case 12 | 13 if number < 4e12:  # milliseconds, as pandas writes dates in JSON
            return _UNIX_EPOCH + dt.timedelta(milliseconds=number)
    return None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 69 else 1900)


def _day(year: int, month: int = 12, day: int | None = None) -> dt.date | None:
    if not (1800 <= year < 2200 and 1 <= month <= 12):
        return None
    last = calendar.monthrange(year, month)[1]
    day = last if day is None else day
    return dt.date(year, month, day) if 1 <= day <= last else None
