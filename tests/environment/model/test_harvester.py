import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

import reference
from swipt_gym import Harvester, InputError, Scenario, evaluate

LOGISTIC = Harvester.logistic(max_w=3.9e-3, steepness_per_w=1500, midpoint_w=2.2e-3)
MEASURED = Harvester.table([1e-4, 1e-3, 1e-2], [0, 3.85e-4, 3.95e-3])


@pytest.mark.parametrize(
    ("parameters", "microwatts"),
    [((3.9e-3, 1500, 2.2e-3), 30), ((24e-3, 150, 14e-3), 53)],
)
def test_published_curves_at_133_microwatts(parameters, microwatts):
    assert 1e6 * Harvester.logistic(*parameters).output_w(133e-6) == pytest.approx(microwatts, 0.03)


@pytest.mark.parametrize("harvester", [LOGISTIC, MEASURED])
def test_the_curve_and_its_inverse(harvester):
    received = np.linspace(2e-4, 9e-3, 50).reshape(5, 10)
    output = harvester.output_w(received)
    assert output == pytest.approx(reference.harvester_output(harvester, received))
    assert harvester.input_for(output) == pytest.approx(received)
    assert (harvester.output_w(0), harvester.input_for(0), harvester.input_for(0.004)) == (
        0,
        0,
        np.inf,
    )


@pytest.mark.parametrize("harvester", [LOGISTIC, [LOGISTIC, MEASURED, MEASURED, LOGISTIC]])
def test_it_survives_every_stored_form(harvester, tmp_path):
    scenario = Scenario(harvester=harvester, episode_length=2, demand_uw=10)
    scenario.save(tmp_path / "cell.toml")
    problem = scenario.sample(1)[0]
    assert problem.harvester == scenario.harvester
    assert Scenario.load(tmp_path / "cell.toml") == scenario
    assert pickle.loads(pickle.dumps((scenario, problem))) == (scenario, problem)
    options = json.loads(json.dumps(evaluate("oracle", scenario=scenario, episodes=2).env_options))
    env = gym.make("SecureSwipt-v0", **options)
    env.reset()
    assert env.unwrapped.problem.harvester == scenario.harvester


@pytest.mark.parametrize("task", ["base", "battery", "delayed", "outage"])
@pytest.mark.parametrize("mode", ["full", "power", "prices", "levels"])
def test_every_env_pays_by_the_curve_and_repairs_to_it(task, mode):
    known = {"delay": 0} if task in ("delayed", "outage") else {}
    name = "" if task == "base" else task.title()
    env = gym.make(
        f"SecureSwipt{name}-v0", scenario="rectifier", action_mode=mode, repair=True, **known
    )
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(5):
        problem, is_feasible = (
            env.unwrapped.problem,
            not env.unwrapped.solve_optimal().infeasibility,
        )
        info = env.step(env.action_space.sample())[4]
        assert info["harvested_w"] == pytest.approx(reference.harvests(problem, info["power_w"]))
        assert info["demands_met"] == is_feasible


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"harvester": LOGISTIC, "efficiency": 0.5}, "replaces efficiency"),
        ({"harvester": [LOGISTIC] * 3}, "number of ERs is 4"),
        ({"harvester": {"kind": "logstic"}}, "Did you mean 'logistic'"),
        ({"harvester": {"kind": "table", "input_w": [1]}}, "takes input_w, output_w"),
        ({"harvester": 0.5}, "must be a Harvester"),
        ({"harvester": "nothing.csv"}, "Cannot read nothing.csv"),
    ],
)
def test_bad_fields(fields, message):
    with pytest.raises(InputError, match=message):
        Scenario(**fields)


SHEETS = [
    "Input power (dBm),Efficiency (%)\n-10,0\n0,38.5\n10,39.5\n",
    "Pin [mW];Pout [µW]\r\n0,1;0\r\n1;385\r\n10;3950\r\n;\r\n",
    "# P2110B at 915 MHz, 1 "
    "kΩ\nvout_mv\tlevel_dbm\tpce_fraction\n9\t10\t.395\n1\t0\t.385\n0\t−10\t0\n",
    '"RF in","DC out"\nµW,mW\n0,0\n100,0\n1000,0.385\n1e4,3.95\n',
    "sep=,\nnote,input_dBm,efficiency\nlow,-10,0%\n,0,38.5%\n,10,39.5 %\n",
    "input_w output_w\n1e-4 0\n1e-3 3.85e-4\n1e-2 3.95e-3",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "mac-roman"])
@pytest.mark.parametrize("sheet", SHEETS, ids=range(len(SHEETS)))
def test_data_sheets(sheet, encoding, tmp_path):
    sheet = sheet if encoding.startswith("utf") else sheet.replace("−", "-")
    (tmp_path / "curve.csv").write_bytes(sheet.encode(encoding, "replace"))
    received = np.geomspace(1e-5, 1, 30)
    read = Harvester.from_file(tmp_path / "curve.csv")
    assert read.output_w(received) == pytest.approx(MEASURED.output_w(received), abs=1e-15)


def test_options_and_a_scenario_files_own_folder(tmp_path):
    (tmp_path / "lab.csv").write_text("f,a,b\n868,1,.1\n915,.1,0\n915,1,.385\n915,10,.395\n")
    (tmp_path / "cell.toml").write_text(
        '[harvester]\nfile = "lab.csv"\ninput_column = "a"\noutput_column = 2\n'
        'input_unit = "mW"\noutput_unit = "fraction"\nwhere = { f = 915 }\n'
    )
    assert Scenario.load(tmp_path / "cell.toml").harvester.output_w(1e-3) == pytest.approx(3.85e-4)


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("input (dBm),efficiency\n0,0.3\n5,0.4", "'efficiency' names no unit.*output_unit"),
        ("input,output (mW)\n1,0.3", "'input' names no unit"),
        ("1,0.3\n2,0.5", "which column is the input"),
        ("x, Curve1\n-5,41\n0,54", r"header .* such as 'input \(dBm\),efficiency \(%\)'"),
        ("in (mW),out 1 (mW),out 2 (mW)\n1,.3,.2", "which column is the output"),
        ("in (mW),out (mW)\n1,.3\n2,.5\n1,.2", "line 2 and line 4 both.*where="),
        ("in (mW),eff (fraction)\n1,30", "line 2 gives 0.03 W.*more than arrives"),
        ("in (mW),out (mW)\n1,.3\n2,.2", "line 3 gives.*less than.*line 2.*remove that row"),
        ("in (mW),out (mW)\n1,.3\n2,n/a", "line 3, column 2 holds 'n/a'"),
        ("in (mW),out (mW)\n1,.3\n2,0,5", "line 3 has 3 cells"),
        ("in (mW),out (mW)\n1,0,3\n2,0,5", "line 2 has 3 cells"),
        ("in (mW),out (mW)\n1,n/a\n2,.5", "line 2, column 2 holds 'n/a'"),
        ("in (mW),out (mW)\n-10,.3", "Is a column in dBm"),
        ("", "no row with"),
    ],
)
def test_a_doubtful_sheet_is_refused(sheet, message, tmp_path):
    (tmp_path / "curve.csv").write_text(sheet)
    with pytest.raises(InputError, match=message):
        Harvester.from_file(tmp_path / "curve.csv")
