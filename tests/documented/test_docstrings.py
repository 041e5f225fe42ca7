"""Runs the example in each public docstring."""

import doctest
import inspect
from importlib import import_module

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest

import swipt_gym

# Users get these from a call, and do not make them.
RESULTS = """BatchSolution Channels Demonstrations EpisodeSolution Evaluation FairEpisodeSolution
HedgedSolution Infeasibility InputError LinkMeasurement Score Solution SubgradientSolution"""


def public_names(package):
    return {name: getattr(package, name) for name in package.__all__}


@pytest.mark.parametrize("package", ["swipt_gym", "swipt_agents"])
@pytest.mark.usefixtures("quick_handover")
def test_each_public_name_has_an_example_that_holds(package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own, runner = public_names(import_module(package)), doctest.DocTestRunner()
    names = {"gym": gym, "np": np} | public_names(swipt_gym) | own
    for name, thing in own.items():
        if callable(thing) and name not in RESULTS.split():
            text = inspect.cleandoc(thing.__doc__)
            example = doctest.DocTestParser().get_doctest(text, dict(names), name, None, None)
            assert example.examples, f"{name} has no example"
            runner.run(example)
    plt.close("all")
    assert runner.failures == 0
