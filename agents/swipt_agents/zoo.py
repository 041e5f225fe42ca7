"""PPO's hyperparameters for RL Baselines3 Zoo: `--conf-file swipt_agents.zoo`."""

from typing import Any

from swipt_agents.sb3.twin import twin_of
from swipt_gym.internal import TASKS, core_of


def in_prices_mode(env: Any) -> Any:
    """The one mode in which a plain MLP learns from scratch to beat the repaired rules.

    The Zoo gives a config's `env_kwargs` to the training env alone, but its wrappers to the
    evaluation env too. So this sets the env up anew, unless `--env-kwargs` has named a mode.
    """
    base = env.unwrapped
    given, task = base.spec.kwargs, core_of(base).task.name
    if "action_mode" not in given:
        given |= {"action_mode": "prices", "repair": twin_of(task).env_defaults["repair"]} | given
        base.__init__(**given)
    return env


hyperparams = {
    task.env_id: {
        "policy": "MlpPolicy",
        "n_timesteps": 1_000_000,
        "n_envs": 16,
        "n_steps": 128,
        "gamma": twin_of(name).gamma,
        "env_wrapper": f"{__name__}.{in_prices_mode.__name__}",
    }
    for name, task in TASKS.items()
}
