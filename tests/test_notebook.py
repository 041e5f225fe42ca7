"""The first tutorial as a notebook, in a real Jupyter kernel."""

import base64
import io
import runpy
import time
from pathlib import Path

import nbclient
import nbformat
import pytest
from jupyter_client.manager import start_new_kernel
from matplotlib.image import imread

MAKER = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "notebook.py"))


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
    notebook = nbclient.execute(nbformat.read(MAKER["NOTEBOOK"], 4), timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    printed = "".join(output.get("text", "") for output in outputs)
    for part in ("The kernels are in", "Evaluation of 5,000 slots\n  share", "<Solution: optimal"):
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
        client.execute(endless, stop_on_error=False)
        time.sleep(2)
        manager.interrupt_kernel()
        assert client.get_shell_msg(timeout=60)["content"]["ename"] == "KeyboardInterrupt"
        assert client.execute(prepare, reply=True, timeout=60)["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
