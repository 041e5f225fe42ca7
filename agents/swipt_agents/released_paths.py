"""The module paths that users' pickles and SB3 zips name, with what each held."""

from swipt_agents.network import hedging
from swipt_agents.sb3.blueprint import Blueprint
from swipt_agents.sb3.expert import Demonstrations
from swipt_agents.sb3.shared_weights import (
    SharedActor,
    SharedCritic,
    SubcarrierPolicy,
    SubcarrierSACPolicy,
    SubcarrierTD3Policy,
)
from swipt_gym.internal import keep_path

keep_path("swipt_agents.expert", Demonstrations)
keep_path("swipt_agents.policies", Blueprint, SharedActor, SharedCritic)
keep_path("swipt_agents.policies", SubcarrierPolicy, SubcarrierSACPolicy, SubcarrierTD3Policy)
vars(hedging)["KernelGuess"] = hedging.CorrelationEstimator  # in a policy that was pickled whole
