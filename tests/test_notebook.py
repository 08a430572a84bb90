import json
from pathlib import Path

CELLS = json.loads((Path(__file__).parents[1] / "docs" / "notebook.ipynb").read_text("utf-8"))["cells"]
CODE = [cell for cell in CELLS if cell["cell_type"] == "code"]


def test_it_is_stored_without_outputs():
    assert not any(cell["outputs"] or cell["execution_count"] for cell in CODE)


def test_its_cells_run_in_order_and_each_shows_something(elsewhere):
    names = {}
    for cell in CODE:
        *statements, last = cell["source"]
        exec("".join(statements), names)
        shown = eval(last, names)
        drawing = getattr(shown, "_repr_png_", None) or getattr(shown, "_repr_html_", None)
        assert drawing() if drawing else shown.exists(), last
    assert names["summary"].loc[("loan_spread", "us-high-equity"), "difference"] > 0
    assert names["ratings"].nlargest(1, "failure_5y")["name"].item() == "Prairie"
