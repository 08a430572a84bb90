"""python -m tools.figures DATA [NAME ...] recomputes the docs' figures, or those named, from the project's root.

Each stands between `<!-- figures: NAME -->` and `<!-- /figures -->`. DATA is a folder with these files:
"""

import argparse
import re
from pathlib import Path

from tools.figures import answers, evidence, runs  # noqa: F401  (they fill runs.STUDIES)

listing = "\n".join(f"  {name:28}{what}" for name, what in runs.FILES.items())
parser = argparse.ArgumentParser(usage=f"{__doc__}\n{listing}")
parser.add_argument("data", type=Path)
parser.add_argument("names", nargs="*")
arguments = parser.parse_args()
if missing := [name for name in runs.FILES if not (arguments.data / name).exists()]:
    parser.error(f"{arguments.data} lacks {', '.join(missing)}")
if unknown := set(arguments.names) - runs.STUDIES.keys():
    parser.error(f"there is no {', '.join(unknown)}. The names are: {', '.join(runs.STUDIES)}")
runs.data = arguments.data
runs.KEPT.mkdir(parents=True, exist_ok=True)

for name in arguments.names or runs.STUDIES:
    table = runs.STUDIES[name]()
    print(f"{name}\n{table}", flush=True)
    marked = re.compile(rf"(<!-- figures: {name} -->\n).*?(<!-- /figures -->)", re.DOTALL)
    for page in [Path("README.md"), *Path("docs").rglob("*.md")]:
        if marked.search(text := page.read_text("utf-8")):
            page.write_text(marked.sub(lambda found, table=table: found[1] + table + found[2], text), "utf-8")
