import graphlib
import importlib

import grimp


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for type checking, count too."""
    graph = grimp.build_graph("policies", "regulators", "abm", "scenarios", "bankabm", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) - {module} for module in graph.modules}
    assert "abm.system" in imports["abm.model"]
    graphlib.TopologicalSorter(imports).prepare()  # its error names the circle


def test_the_benchmarks_find_what_they_import():
    assert importlib.import_module("benchmarks.__main__").ROWS
