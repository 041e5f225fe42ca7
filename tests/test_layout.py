"""The rules of the layout that import-linter cannot hold."""

import ast
from collections import Counter
from pathlib import Path

from swipt_gym.envs.registry import TASKS

ROOT = Path(__file__).parent.parent
PACKAGES = [
    ROOT / "swipt_gym",
    ROOT / "agents/swipt_agents",
    ROOT / "experiments/swipt_experiments",
]
TREES = {
    path: ast.parse(path.read_text(encoding="utf-8"))
    for package in PACKAGES
    for path in package.rglob("*.py")
}


def test_no_folder_is_a_heap():
    counts = Counter(path.parent for path in TREES if path.stem != "__init__")
    assert {folder: count for folder, count in counts.items() if count > 13} == {}


def test_only_a_tasks_own_folder_compares_with_its_name():
    found = [
        f"{path}:{node.lineno}"
        for path, tree in TREES.items()
        if "tasks" not in path.relative_to(ROOT).parts
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare | ast.Subscript | ast.MatchValue)
        and ast.unparse(node) != "info['outage']"  # a flag per subcarrier, and not the task
        and any(isinstance(part, ast.Constant) and part.value in TASKS for part in ast.walk(node))
    ]
    assert found == []
