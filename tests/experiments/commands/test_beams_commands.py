"""The commands, with several antennas."""

import json
from pathlib import Path

import pytest


@pytest.mark.parametrize("kind", ["csv", "npz", "mat"])
def test_solutions_with_beams_are_written_and_verified(run, kind):
    asked = f"--scenario small --set n_antennas=3 --slots 3 --format {kind}"
    assert run(f"solve {asked} --certificates --out proofs").code == 0
    assert len(run("verify proofs --json").json["verified"]) == 3
    if kind == "csv":
        assert "energy_beam_2_imag" in Path("proofs/allocations.csv").read_text()
        path = Path("proofs/certificates.jsonl")
        records = [json.loads(line) for line in path.read_text().splitlines()]
        records[1]["beams_imag"] = records[0]["beams_imag"]
        path.write_text("\n".join(map(json.dumps, records)))
        assert run("verify proofs").code == 1


def test_a_baseline_picks_the_task(run):
    record = run("evaluate mrt-and-energy oracle --scenario small --episodes 1 --json").json
    assert record["env_options"]["n_antennas"] == 4
    assert record["results"][0]["share"] < record["results"][1]["share"] < 1
