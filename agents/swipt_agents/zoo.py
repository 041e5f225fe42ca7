"""PPO's hyperparameters for RL Baselines3 Zoo: `--conf-file swipt_agents.zoo`."""

from typing import Any

from swipt_agents.sb3.adapter import stock_adapter_of
from swipt_agents.sb3.hyperparameters import MINIBATCH, PPO_ROLLOUT, STOCK_IN_ROUNDS
from swipt_gym.internal import ROUNDS_ENV_ID, TASKS, core_of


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
# The Zoo steps its envs one by one, so here a rollout comes from few envs and many steps.
hyperparams[ROUNDS_ENV_ID] = {
    "policy": "MlpPolicy",
    "n_timesteps": 500_000,
    "n_envs": 16,
    "n_steps": PPO_ROLLOUT // 16,
    "batch_size": MINIBATCH,
    **STOCK_IN_ROUNDS["ppo"].arguments,
}
