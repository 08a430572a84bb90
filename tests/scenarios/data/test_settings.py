import pytest

from policies.errors import InputError
from scenarios.data.settings import parse_value, read_toml

TEXT = "name = \"café\xa0[1]\"  # it's\nyears\xa0=\xa030\n[[banks]]\nfile = 'data\\banks.csv'\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_same_settings_however_saved(write, encoding, newline):
    settings = read_toml(write(TEXT.replace("\n", newline), encoding=encoding))
    assert settings == {"name": "café\xa0[1]", "years": 30, "banks": [{"file": "data\\banks.csv"}]}


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("name = \u201ctight\u201d", "straight quotes"),
        ("leverage = 0,05", "decimal point"),
        ("leverage = 5%", "no percent sign"),
        ("leverage = .05", "zero before"),
        (r'file = "C:\Users\me\banks.csv"', "backslash"),
        (r'file = "data\banks.csv"', "backslash"),
        ("entry = True", "lower case"),
        ("preset = basel3", "in quotes"),
        ("years: 3", "key = value"),
        ("years =", "missing"),
        ("seed = 2", "twice"),
        ("ids = [1, 2", "not valid TOML"),
    ],
)
def test_a_mistake_gets_its_line_and_a_hint(write, line, hint):
    with pytest.raises(InputError, match=f"line 2, .*{hint}"):
        read_toml(write(f"seed = 1\n{line}\n"))


def test_another_code_page_matters_only_in_values(write):
    assert read_toml(write("seed = 1 # Сбербанк", encoding="cp1251")) == {"seed": 1}
    with pytest.raises(InputError, match=r"line 1.*save it as UTF-8"):
        read_toml(write('name = "Сбербанк"', encoding="cp1251"))


@pytest.mark.parametrize(
    ("start", "unit", "count", "message"),
    [
        ("a = ", "[", 10**5, "nested too deeply"),
        ("a = ", "{a=", 10**5, "nested too deeply"),
        ("", '"a" . b.', 10**4, "nested too deeply"),
        ("a = ", "9", 5000, "digits"),
        ("", "#", 33 * 10**6, "too large"),
        ("", " ", 1, "empty"),
    ],
)
def test_limits(write, start, unit, count, message):
    with pytest.raises(InputError, match=message):
        read_toml(write(start + unit * count))


def test_long_lists_and_quoted_brackets_are_not_nesting(write):
    settings = read_toml(write(f'a = {[0.5] * 1000}\nb = """{"[." * 99}\n"""  # {"{" * 99}'))
    assert settings == {"a": [0.5] * 1000, "b": "[." * 99 + "\n"}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("30", 30),
        ("1_000", 1000),
        (".5", 0.5),
        ("-5.", -5.0),
        ("1e-3", 0.001),
        ("TRUE", True),
        (" False ", False),
        ("[1, 2]", [1, 2]),
        ('"30"', "30"),
        ("basel3", "basel3"),
        (",", ","),
        (".", "."),
        ("0,5", "0,5"),
        ("", ""),
        ("5 #2", "5 #2"),
        ("1\nseed = 2", "1\nseed = 2"),
        (r"C:\temp\banks.csv", r"C:\temp\banks.csv"),
        (r'"C:\temp\banks.csv"', r"C:\temp\banks.csv"),
    ],
)
def test_values_on_the_command_line(text, value):
    assert parse_value(text) == value
    assert type(parse_value(text)) is type(value)
