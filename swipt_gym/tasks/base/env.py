"""`SecureSwipt-v0`."""

from typing import ClassVar

from swipt_gym.envs.single import TaskEnv
from swipt_gym.envs.task import Task
from swipt_gym.envs.vector import TaskVectorEnv
from swipt_gym.tasks.base.task import BaseTask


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
    - `channels`: a recording from `load_channels`, an array, a path or a `ChannelSource`, in
      place of the simulated fading.
    - `render_mode`: None or `"rgb_array"`.
    """

    _task: ClassVar[type[Task]] = BaseTask


class SecureSwiptVectorEnv(TaskVectorEnv):
    _task: ClassVar[type[Task]] = BaseTask
