"""The env ids. Each is a short name for some parts, and takes the options of all the others."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv

from swipt_gym.envs.registry import TASKS
from swipt_gym.envs.single import TaskEnv
from swipt_gym.envs.vector import TaskVectorEnv


class SecureSwiptEnv(TaskEnv):
    """A base station sends secret data to IRs and power to ERs over N subcarriers.

    ## Actions
    A flat float32 `Box(-1, 1)`; values outside are clipped. In `"full"` mode it is K1 + 2 rows
    of N: amplitudes, AN fractions, and each IR's bids. In `"power"` mode it is the amplitudes
    alone, and the IR and AN fraction follow in closed form. An entry a asks for the power
    peak·((a + 1)/2)², and all powers are scaled down if they break the budget. `"levels"` is
    `"power"` with a `MultiDiscrete` choice of 8 amplitudes. In `"prices"` mode there is one entry
    per ER, the price that it offers, and the subcarriers give their best responses.

    ## Observations
    A flat float32 vector that holds the whole problem, each entry as log10(1 + z)/5, and a few
    hints. The gains come first: `obs[:K * N].reshape(K, N)` is receivers × subcarriers, IRs first.

    ## Reward
    The weighted secrecy rate in bit/s/Hz, minus Σ penalty·shortfall over the ERs.

    ## Episode end
    Truncated after `episode_length` slots. No action affects a later slot: use `gamma=0`.

    ## Arguments
    - `scenario`: a preset's name (default `"edge"`), a `Scenario`, a dict or a TOML file.
    - Any field of `Scenario`, which overrides it.
    - `action_mode`: `"full"` (default), `"power"`, `"prices"` or `"levels"`.
    - `repair`: move the powers to the nearest that meet the demands (default False).
    - `stream`: `"train"` (default) or `"test"`; the two share no episode.
    - `channels`: a recording from `load_channels` or a `ChannelSource`, in place of
      the simulated fading.
    - `n_antennas`; `delay`, `csi_error` or `coding`; `battery_slots`; `alpha_fair`, `min_rate` or
      `rate_penalty`; `receivers`: each switches on a part, which the env of its id describes.
      Parts combine.
    - `power_cost`: the reward loses this for each watt that is sent. The observation then ends
      with the cost of the whole budget.
    - `objective="efficiency"`: the reward is divided by the watts drawn, which are
      Σ power/`amplifier_efficiency` (default 0.35) + `circuit_power_w` (default 0.1).
    - `render_mode`: None or `"rgb_array"`.

    Examples:
        >>> env = gym.make("SecureSwipt-v0", action_mode="power", repair=True, demand_uw=20)
        >>> obs, info = env.reset(seed=0)
        >>> obs, reward, terminated, truncated, info = env.step(np.zeros(64))
        >>> bool(info["demands_met"])
        True
    """

    _task = "base"


class SecureSwiptBeamsEnv(SecureSwiptEnv):
    """`SecureSwiptEnv` with M antennas, and a data beam and an energy beam on each subcarrier.

    ## Actions
    Those of the mode, and then the raw beams: `action[-4 * M * N:].reshape(2, 2, M, N)` is the data
    and the energy beam × the real and the imaginary part × antennas × subcarriers. The env scales
    each subcarrier's two beams to a joint norm of 1. In `"prices"` mode there is just one entry per
    ER, and the beams follow from those prices. Repair keeps the beams, and moves the powers.

    ## Observations
    The base env's, with the gains of beams that are matched to each receiver. Then the channels'
    directions: `obs[-2 * K * M * N:].reshape(2, K, M, N)` is the real and the imaginary part ×
    receivers × antennas × subcarriers, scaled to a mean square of 1 over the antennas.

    ## Reward
    As in the base env. Nothing leaks, whoever listens, so `eavesdroppers` is "unknown".
    `info["beams"]` has the beams that were sent, (N, 2, M).

    ## Episode end
    Truncated after `episode_length` slots. No action affects a later slot: use `gamma=0`.

    ## Arguments
    The base env's. Unless they are set, a scenario gets `n_antennas=4`, and demands and penalties
    that suit four antennas. `problem` is a `BeamProblem`.

    Examples:
        >>> env = gym.make("SecureSwiptBeams-v0", scenario="small")
        >>> obs, info = env.reset(seed=0)
        >>> env.step(env.action_space.sample())[4]["beams"].shape
        (8, 2, 4)
    """

    _task = "beams"


class SecureSwiptDelayedEnv(SecureSwiptEnv):
    """`SecureSwiptEnv` in which the agent knows only the channels of `delay` slots ago.

    ## Actions
    As in the base env. Decoding and repair use the stale channels, while `problem` and
    `solve_optimal` use today's. So the oracle's action pays its reward in `"full"` mode alone.

    ## Observations
    The base env's, of the stale channels. Then each receiver's mean gain, scaled as its gains are.

    ## Reward
    As in the base env, on today's channels.

    ## Episode end
    Truncated after `episode_length` slots. No action affects a later slot: use `gamma=0`.

    ## Arguments
    The base env's, `delay` (default 1), and `csi_error` (default 0), the fraction of a known tap's
    power that is estimation noise. Unless they are set, a scenario gets `fading_correlation=0.7`.

    Examples:
        >>> env = gym.make("SecureSwiptDelayed-v0", delay=2, csi_error=0.1)
        >>> obs, info = env.reset(seed=0)
        >>> np.array_equal(env.unwrapped.known_problem.ir_gains, env.unwrapped.problem.ir_gains)
        False
    """

    _task = "delayed"


class SecureSwiptOutageEnv(SecureSwiptEnv):
    """`SecureSwiptDelayedEnv` in which the agent also fixes each subcarrier's code rate c.

    ## Actions
    Those of the mode, and then one more row of N entries (in `"prices"` mode, one entry for all).
    An entry a assumes that the IR's gain is (1 + a)/(1 − a) times its expected gain, and c is the
    most that such a channel decodes. But for `"full"` mode, the IR and α are the best for that
    gain.

    ## Observations
    As in the delayed env.

    ## Reward
    A subcarrier earns max(0, c − log2(1/α)) if today's channel can decode c, and in outage nothing.
    Nothing leaks, whoever listens, so `eavesdroppers` is "unknown". The penalties are as before.
    `info` also has `code_rate` and `outage` for each subcarrier, and the `outage_rate` of those
    used.

    ## Episode end
    Truncated after `episode_length` slots. No action affects a later slot: use `gamma=0`.

    ## Arguments
    The delayed env's. Unless they are set, a scenario gets `fading_correlation=0.9`.

    Examples:
        >>> gym.make("SecureSwiptOutage-v0", action_mode="power").action_space.shape  # 2·N
        (128,)
    """

    _task = "outage"


class SecureSwiptBatteryEnv(SecureSwiptEnv):
    """`SecureSwiptEnv` with a battery in each ER, whose level b counts in slots of demand.

    ## Actions
    As in the base env. Repair and `solve_optimal` aim at the remaining demand, (1 − b)·demand.

    ## Observations
    The base env's, with the full demands. Then ln(1 + z) of each level, of the capacity, and of
    the slots that are left.

    ## Reward
    As in the base env, with available = b + harvested/demand and shortfall = max(0, 1 − available).
    The next level is clip(available − 1, 0, battery_slots), which `info["battery"]` gives.

    ## Episode end
    Terminated after `episode_length` slots. The batteries start empty.

    ## Arguments
    The base env's, and `battery_slots`, the capacity (default 5). Unless they are set, a scenario
    gets `fading_correlation=0.7` and 50 slots, and `"edge"` a demand of 120 µW.

    Examples:
        >>> env = gym.make("SecureSwiptBattery-v0", action_mode="power", demand_uw=1)
        >>> obs, info = env.reset(seed=0)
        >>> env.step(np.ones(64))[4]["battery"].tolist()  # so low a demand fills them at once
        [5.0, 5.0, 5.0, 5.0]
    """

    _task = "battery"


class SecureSwiptFairEnv(SecureSwiptEnv):
    """`SecureSwiptEnv`, but an episode earns an α-fair utility of the IRs' mean secrecy rates.

    ## Actions
    In `"full"` mode, the base env's: the bids pick the IRs. In the other modes, the base env's and
    then one priority p for each IR. The IRs are picked by the proportional-fair scheduler's
    weights, each times (1 + p)/(1 − p). So zeros, or any equal priorities, follow that scheduler.

    ## Observations
    The base env's. Then ln(1 + z) of: what each IR has been served; the slots that are left; the
    scheduler's weights; each minimum rate; each rate penalty; `alpha_fair`; and the episode's
    length.

    ## Reward
    With m an IR's mean rate over the episode's T slots, w its weight and a = `alpha_fair`,

        U(m) = Σ w·((1 + m)^(1 − a) − 1)/(1 − a) − Σ rate_penalty·max(0, 1 − m/min_rate),

    where the first term is w·ln(1 + m) at a = 1. Each slot pays its part of T·U(m), less the ERs'
    penalties. `info["served"]` holds each IR's rates so far over T, and so ends at m.

    ## Episode end
    Terminated after `episode_length` slots.

    ## Arguments
    The base env's, and:

    - `alpha_fair`: from 0 to 10. It is 0 for the weighted sum rate, and 1 (the default) for
      proportional fairness. Higher values come nearer to max-min fairness.
    - `min_rate`: in bit/s/Hz, one number or one per IR. The default, 0, sets no minimum. One
      number leaves out an IR of weight 0, which only listens in.
    - `rate_penalty`: the reward per slot that is lost if an IR gets none of its minimum rate; one
      number or one per IR (default 25).

    `problem` keeps the scenario's weights. `solve_optimal` maximises the coming slot's reward.

    Examples:
        >>> env = gym.make("SecureSwiptFair-v0", min_rate=2.0, episode_length=10)
        >>> obs, info = env.reset(seed=0)
        >>> info = env.step(env.unwrapped.solve_optimal().action)[4]
        >>> np.allclose(info["served"], info["ir_rates"] / 10)
        True
    """

    _task = "fair"


class SecureSwiptSplitEnv(SecureSwiptEnv):
    """`SecureSwiptEnv` in which IR k and ER k are one receiver, which splits its power.

    ## Actions
    In `"full"` mode the base env's, and then one entry a for each receiver: it harvests the
    fraction (a + 1)/2, and decodes the rest. The other modes have only the base env's entries, and
    the env picks the splits that earn most in this slot at those powers.

    ## Observations
    The base env's. Each receiver's whole gains stand twice, as an IR's and as an ER's.

    ## Reward
    As in the base env, at the splits in `info["split"]`. A receiver that listens in does not split.

    ## Episode end
    Truncated after `episode_length` slots. No action affects a later slot: use `gamma=0`.

    ## Arguments
    The base env's, with the scenario `"near"` by default. In any other, the receivers are as many
    as its IRs, and lie where its ERs do. `problem` is a `SplitProblem`.

    Examples:
        >>> env = gym.make("SecureSwiptSplit-v0", n_irs=2)
        >>> obs, info = env.reset(seed=0)
        >>> env.step(np.zeros(env.action_space.shape))[4]["split"].tolist()
        [0.5, 0.5]
    """

    _task = "split"


class SecureSwiptVectorEnv(TaskVectorEnv, VectorEnv[Any, Any, Any]):
    _task = "base"


class SecureSwiptBeamsVectorEnv(TaskVectorEnv, VectorEnv[Any, Any, Any]):
    _task = "beams"


class SecureSwiptDelayedVectorEnv(TaskVectorEnv, VectorEnv[Any, Any, Any]):
    _task = "delayed"


class SecureSwiptOutageVectorEnv(TaskVectorEnv, VectorEnv[Any, Any, Any]):
    _task = "outage"


class SecureSwiptBatteryVectorEnv(TaskVectorEnv, VectorEnv[Any, Any, Any]):
    _task = "battery"


class SecureSwiptFairVectorEnv(TaskVectorEnv, VectorEnv[Any, Any, Any]):
    _task = "fair"


class SecureSwiptSplitVectorEnv(TaskVectorEnv, VectorEnv[Any, Any, Any]):
    _task = "split"


_ENVS: list[type[TaskEnv]] = [SecureSwiptEnv, *SecureSwiptEnv.__subclasses__()]
for _env in _ENVS:
    gym.register(
        TASKS[_env._task].env_id,
        entry_point=f"swipt_gym:{_env.__name__}",
        vector_entry_point=f"{__name__}:{_env.__name__.removesuffix('Env')}VectorEnv",
    )
