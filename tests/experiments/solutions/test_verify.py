import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

SOLVE = "solve --scenario small --set demand_uw=30 --certificates --out proofs"


@pytest.mark.parametrize(
    "flags", ["--slots 12", "--slots 1 --set n_ers=0 --set n_irs=1 --an-share 0.5"]
)
@pytest.mark.parametrize("kind", ["csv", "npz", "mat"])
def test_what_solve_wrote_verifies_by_itself(run, kind, flags):
    solved = run(f"{SOLVE} {flags} --format {kind} --json").json
    Path("proofs/settings.json").unlink()
    verified = run("verify proofs --json").json["verified"]
    assert [one["status"] for one in verified] == solved["status"]
    assert [one["proven_bound"] for one in verified] == pytest.approx(
        solved["upper_bound"], 1e-5, 1e-5
    )
    assert ("fixed" in run("verify proofs").out) == ("an-share" in flags)


@pytest.mark.parametrize(
    ("name", "factor", "message"),
    [
        ("rate", 1.01, "Its rate is given as"),
        ("upper_bound", 0.99, "Its upper_bound is given as"),
        ("ir_gains", 2, "Its rate is given as"),
        ("power_w", 1.1, "above the"),
    ],
)
def test_an_edited_mat_file_fails(run, name, factor, message):
    run(f"{SOLVE} --slots 3 --format mat")
    arrays = {k: v for k, v in loadmat("proofs/solutions.mat").items() if not k.startswith("_")}
    savemat("edited.mat", arrays | {name: arrays[name] * factor})
    outcome = run("verify edited.mat")
    assert outcome.code == 1
    assert message in outcome.err


def edit_lines(name, change):
    path = Path("proofs", name)
    path.write_text("".join(change(path.read_text().splitlines(keepends=True))))


def edit_records(change):
    edit_lines(
        "certificates.jsonl",
        lambda lines: [json.dumps(change(json.loads(one))) + "\n" for one in lines],
    )


def without_tables():
    for path in Path("proofs").glob("*.csv"):
        path.unlink()


def check_fails(run, message):
    outcome = run("verify proofs")
    assert (outcome.code, message in outcome.err) == (1, True), outcome.err


@pytest.mark.parametrize("has_settings", [True, False])
def test_a_poor_allocation_that_is_called_optimal_fails(run, has_settings):
    run("solve --slots 8 --max-nodes 0 --objective reward --certificates --out proofs")
    without_tables()
    if not has_settings:
        Path("proofs/settings.json").unlink()
    assert run("verify proofs").code == 0
    edit_records(lambda record: record | {"status": "optimal"})
    check_fails(run, "but its gap is")


def test_a_certificate_for_a_fixed_an_share_proves_nothing_of_a_free_run(run):
    run(f"{SOLVE} --slots 3 --set demand_uw=1")
    without_tables()
    edit_records(lambda record: record | {"certificate": record["certificate"] | {"an_share": 0.5}})
    check_fails(run, "but the run had None")
    Path("proofs/settings.json").unlink()
    check_fails(run, "and its allocation is not")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: lines[:-1], "The run had 4 slots, but 3"),
        (lambda lines: lines[1:], "Slot 0 is lost"),
        (lambda lines: lines[:1] + lines[2:], "Slot 1 is lost"),
        (lambda lines: lines[:3] + lines[2:3], "Slot 2 is listed 2 times"),
        (lambda lines: [*lines[:3], lines[2].replace('"slot": 2', '"slot": 3')], "same gains"),
    ],
)
def test_lost_or_repeated_slots_fail(run, change, message):
    run(f"{SOLVE} --slots 4")
    without_tables()
    edit_lines("certificates.jsonl", change)
    check_fails(run, message)


@pytest.mark.parametrize("name", ["solutions.csv", "allocations.csv"])
@pytest.mark.parametrize(
    "change",
    [
        lambda lines: lines[:-1],
        lambda lines: lines + lines[-1:],
        lambda lines: [*lines[:-1], lines[-1].replace(".", "1.", 1)],
    ],
)
def test_an_altered_table_fails(run, name, change):
    run(f"{SOLVE} --slots 4")
    edit_lines(name, lambda lines: ["\ufeff", *lines, "\n"])  # as an editor may save it
    assert run("verify proofs").code == 0
    edit_lines(name, lambda lines: change(lines[:-1]))
    check_fails(run, f"{name} differs from what is proven")


def test_a_false_claim_of_infeasibility_fails(run):
    run("solve --scenario paper --certificates --out proofs")
    record = json.loads(Path("proofs/certificates.jsonl").read_text())
    Path("edited.jsonl").write_text(json.dumps(record | {"status": "infeasible"}), "utf-16")
    assert "with no proof" in run("verify edited.jsonl").err


@pytest.mark.parametrize("suffix", [".jsonl", ".npz", ".mat"])
@pytest.mark.parametrize(
    "content", [b"", b"[" * 10**6, b"{}", np.random.default_rng(0).bytes(999)], ids=len
)
def test_a_damaged_file_gets_one_line(run, suffix, content):
    Path(f"file{suffix}").write_bytes(content)
    outcome = run(f"verify file{suffix}")
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)


def test_files_without_proofs_are_named(run):
    run("solve --scenario small --format npz --out plain")
    assert "has no certificate" in run("verify plain").err


@pytest.mark.parametrize("kind", ["csv", "npz", "mat"])
@pytest.mark.parametrize(
    "flags",
    [
        "--set receivers=splitting --set antenna_noise_dbm=-85 --set power_cost=5",
        "--objective efficiency --circuit-power-w 0.3",
        "--objective efficiency --set receivers=splitting",
        "--objective efficiency --set n_antennas=2",
    ],
)
def test_splits_and_efficiencies_verify(run, kind, flags):
    solved = run(f"{SOLVE} --slots 2 {flags} --format {kind} --json").json
    verified = run("verify proofs --json").json["verified"]
    assert [one["proven_bound"] for one in verified] == pytest.approx(solved["upper_bound"], 1e-4)


@pytest.mark.parametrize(
    ("name", "message"),
    [("split", "gains at its splits"), ("energy_efficiency", "Its energy_efficiency is given")],
)
@pytest.mark.slow
def test_an_edited_split_or_efficiency_fails(run, name, message):
    flags = "--scenario near --slots 2 --format mat --objective efficiency"
    run(f"solve {flags} --certificates --out proofs")
    arrays = {k: v for k, v in loadmat("proofs/solutions.mat").items() if not k.startswith("_")}
    savemat("edited.mat", arrays | {name: arrays[name] * 0.9})
    assert message in run("verify edited.mat").err


@pytest.mark.parametrize(
    "flags",
    [
        "--set demand_uw=110",
        "--scenario rectifier --set demand_uw=1500 --objective reward",
        "--scenario small --set demand_uw=60 --set n_antennas=2",
        "--scenario near --set demand_uw=250",
        "--set demand_uw=110 --objective efficiency",
    ],
)
def test_altered_side_figures_fail(run, flags):
    run(f"solve --slots 8 {flags} --certificates --out proofs")
    assert run("verify proofs").code == 0
    records = list(map(json.loads, Path("proofs/certificates.jsonl").read_text().splitlines()))
    branched = max(records, key=lambda record: len(record["certificate"]["nodes"]))
    infeasible = next(record for record in records if record["max_demand_fraction"])
    bound, fraction = branched["dual_bound"], infeasible["max_demand_fraction"]
    alterations = [
        (branched, "dual_bound", bound + 0.02 * abs(bound) + 0.02),
        (branched, "dual_bound", (bound + branched["upper_bound"]) / 2 - 1e-3),
        (infeasible, "max_demand_fraction", 0.999 * fraction),
        (infeasible, "max_demand_fraction", 1.001 * fraction),
        (infeasible, "max_demand_fraction", None),
    ]
    if "near" not in flags and "efficiency" not in flags:
        alterations.append((branched, "budget_price", 1.01 * branched["budget_price"]))
        alterations.append(
            (branched, "demand_prices", [2 * p + 1 for p in branched["demand_prices"]])
        )
    for record, name, value in alterations:
        Path("one.jsonl").write_text(json.dumps(record | {name: value, "slot_count": 1}))
        outcome = run("verify one.jsonl")
        assert (outcome.code, f"Its {name}" in outcome.err) == (1, True), outcome.err
