import re
import runpy
import shlex
import subprocess
from pathlib import Path

import pytest

from scenarios import load_scenario
from tests.helpers import call

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def words_of(line):
    """The bankabm command behind a line, cut short if it runs the built-in banks. `make test` is what runs this."""
    words = shlex.split(line, comments=True)
    if words[0] == "bankabm":
        return words[1:] + ["--set=peer_groups=4", "--set=replications=8"] * (words[1:3] == ["run", "--out"])
    recipe = subprocess.run([*words, "--dry-run", "--silent"], cwd=ROOT, capture_output=True, text=True, check=True)
    program, *arguments = shlex.split(recipe.stdout.splitlines()[-1])
    return [*arguments, "--set=replications=4", "--set=count=100"] if program.endswith("bankabm") else None


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/architecture.md"])
def test_the_commands_and_code_run(page, elsewhere, capsys):
    for language, text in blocks(ROOT / page):
        if language == "toml":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text)
        elif language == "python":
            Path("example.py").write_text(text)
            runpy.run_path("example.py")
            assert capsys.readouterr().out
        else:
            for words in filter(None, map(words_of, text.splitlines())):
                code, out, errors = call(capsys, *words)
                assert (code, bool(out)) == (0, True), errors
    assert list(elsewhere.glob("outputs/*/report.html"))


@pytest.mark.parametrize("page", ["scenarios.md", "system.md"])
def test_example_scenarios_load(page, tmp_path):
    examples = blocks(ROOT / "docs" / page)
    assert examples
    for _, text in examples:
        (tmp_path / "example.toml").write_text(text)
        assert load_scenario(tmp_path / "example.toml").given().keys() > {"name"}


def test_the_tables_of_keys_are_current():
    pages = runpy.run_path(ROOT / "docs" / "generate.py")["pages"]()
    assert not [page.name for page, text in pages.items() if page.read_text("utf-8") != text], "run docs/generate.py"


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
