"""The first tutorial as a notebook, in a real Jupyter kernel."""

import base64
import io
import runpy
from pathlib import Path

import nbclient
import nbformat
import pytest
from jupyter_client.manager import start_new_kernel
from matplotlib.image import imread

MAKER = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "notebook.py"))
SHORTER = {
    "for seed in (0, 1)": "for seed in (1,)",
    'Steering-v0")': 'Steering-v0", task="fair", scenario="small", demand_uw=10)',
    "episodes=20": "episodes=5",
    "learn(60_000": "learn(2000",
    '{"PPO": runs}': '{"PPO": runs}, ["oracle"]',
    "evaluate(model)": "evaluate(model, episodes=50)",
    "evaluate(policy, **options)": "evaluate(policy, episodes=50, **options)",
}


@pytest.fixture(autouse=True)
def as_in_jupyter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))


def test_the_notebook_is_that_of_the_tutorial():
    stored = MAKER["NOTEBOOK"].read_text("utf-8")
    assert stored == MAKER["notebook_text"](), "Run: python docs/notebook.py"
    nbformat.validate(nbformat.reads(stored, 4))


@pytest.mark.slow
def test_it_runs_and_shows_its_pictures_and_summaries():
    notebook = nbformat.reads(MAKER["NOTEBOOK"].read_text("utf-8"), 4)
    for long, short in SHORTER.items():
        assert any(long in cell.source for cell in notebook.cells)
        for cell in notebook.cells:
            cell.source = cell.source.replace(long, short)
    notebook = nbclient.execute(notebook, timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    printed = "".join(output.get("text", "") for output in outputs)
    for part in ("The kernels are in", "Evaluation of 1,000 slots\n  share", "<Solution: optimal"):
        assert part in printed
    assert "array(" not in printed
    pictures = [output.data["image/png"] for output in outputs if "data" in output]
    assert len(pictures) == 2
    assert all(imread(io.BytesIO(base64.b64decode(png))).std() > 0.05 for png in pictures)


@pytest.mark.slow
def test_the_stop_button_ends_a_search_and_the_kernel_goes_on():
    prepare = """
import swipt_gym as s
problem = s.Scenario(n_subcarriers=4096, n_taps=2, demand_uw=30).sample(1, seed=1)[0]
s.solve(problem, max_nodes=0)
"""
    manager, client = start_new_kernel()
    try:
        assert client.execute(prepare, reply=True, timeout=600)["content"]["status"] == "ok"
        endless = "s.solve(problem, tolerance=1e-9, max_nodes=10**9, objective='reward')"
        # A kernel that has not yet begun the cell ignores the button, so the cell says when.
        announce = "import threading; threading.Timer(1, print, ['searching']).start()"
        client.execute(f"{announce}\n{endless}", stop_on_error=False)
        while "searching" not in client.get_iopub_msg(timeout=600)["content"].get("text", ""):
            pass
        manager.interrupt_kernel()
        assert client.get_shell_msg(timeout=60)["content"]["ename"] == "KeyboardInterrupt"
        assert client.execute(prepare, reply=True, timeout=60)["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
