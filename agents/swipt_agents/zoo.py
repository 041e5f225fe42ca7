"""PPO's hyperparameters for RL Baselines3 Zoo: `--conf-file swipt_agents.zoo`."""

from typing import Any

from swipt_agents.sb3.adapter import stock_adapter_of
from swipt_agents.sb3.hyperparameters import hyperparameters_for
from swipt_agents.sb3.vec_env import SwiptVecEnv
from swipt_gym.internal import TASKS, core_of, env_id_for, options_of


def in_prices_mode(env: Any) -> Any:
    """With one step a slot, this is the mode in which a plain MLP does best from scratch.

    The Zoo gives a config's `env_kwargs` to the training env alone, but its wrappers to the
    evaluation env too. So this sets the env up anew, unless `--env-kwargs` has named a mode.
    """
    base = env.unwrapped
    given, task = base.spec.kwargs, core_of(base).task.name
    if "action_mode" not in given:
        given |= {
            "action_mode": "prices",
            "repair": stock_adapter_of(task).env_defaults["repair"],
        } | given
        base.__init__(**given)
    return env


hyperparams: dict[str, dict[str, Any]] = {
    task.env_id: {
        "policy": "MlpPolicy",
        "n_timesteps": 1_000_000,
        "n_envs": 16,
        "n_steps": 128,
        "gamma": stock_adapter_of(name).gamma,
        "env_wrapper": f"{__name__}.{in_prices_mode.__name__}",
    }
    for name, task in TASKS.items()
}


def _as_make_model(**way: Any) -> dict[str, Any]:
    """The Zoo steps its envs one by one, so here a rollout comes from few envs and many steps."""
    envs = SwiptVecEnv(16, **way)
    settings = hyperparameters_for("ppo", envs, options_of(envs), True, {})
    del settings["device"]
    return {"policy": "MlpPolicy", "n_timesteps": 500_000, "n_envs": envs.num_envs, **settings}


hyperparams |= {
    env_id_for(way): _as_make_model(**way) for way in ({"rounds": 4}, {"steering": True})
}
