import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def imported_by(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("speechbrain_ext", ("data_prep", "recipes", "benchmarks")),
        ("data_prep", ("recipes", "benchmarks")),
        ("recipes", ("recipes", "benchmarks")),
        ("speechbrain_ext/models", ("speechbrain_ext.brains", "speechbrain_ext.experiment")),
        ("speechbrain_ext/brains", ("speechbrain_ext.experiment", "speechbrain_ext.reports")),
        ("speechbrain_ext/evaluation", ("torch", "speechbrain_ext.models")),
        ("speechbrain_ext/reports", ("torch", "speechbrain_ext.models")),
    ],
)
def test_imports_go_one_way(folder, forbidden):
    found = list(imported_by(folder))
    assert found
    assert [(path.name, name) for path, name in found if name.startswith(forbidden)] == []


def test_scoring_and_preparation_start_without_torch():
    modules = [f"speechbrain_ext.cli.commands.{verb}" for verb in ("score", "compare", "sweep")]
    modules += [f"data_prep.commands.{p.stem}" for p in ROOT.glob("data_prep/commands/[a-z]*.py")]
    code = f"import sys, {', '.join(modules)}; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0
