"""The envs' rows of `swipt-gym bench`: steps, slots of a vector env, steering and pictures."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from swipt_experiments.bench.measurements import batch_arguments, ten_times_as_wide
from swipt_experiments.bench.timing import Timing, costs, interleaved
from swipt_gym import Scenario, solve_batch
from swipt_gym.internal import core_of

_VECTOR_ENVS, _STEERED_ENVS = 256, 128
_CALLS_PER_EPISODE, _SLOTS_PER_EPISODE = 21, 20  # of a vector env, whose last call resets
_FRAMES = 10
# By name: the env's id between `SecureSwipt` and `-v0`, and its options.
_BESIDE_THE_BASE_ENV: dict[str, tuple[str, dict[str, Any]]] = {
    "fairness, full": ("Fair", {}),
    "fairness, power": ("Fair", {"action_mode": "power"}),
    "beams": ("Beams", {}),
    "price rounds": ("Prices", {}),
    "batteries": ("Battery", {}),
    "delayed": ("Delayed", {}),
    "outage": ("Outage", {}),
    "splitting": ("Split", {}),
}


def _player(env: Any, steps: int) -> Callable[[], None]:
    """Plays random actions, drawn beforehand. Resets are part of the time."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(37)]
    resets_itself = isinstance(env, gym.vector.VectorEnv)

    def play() -> None:
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % 37])
            if not resets_itself and (terminated or truncated):
                env.reset()

    return play


def base_rows(steps: int) -> Iterator[Timing]:
    cartpole = _player(gym.make("CartPole-v1"), steps)
    episodes = max(steps // 2000, 1)
    for mode, repair in (("power", False), ("full", False), ("power", True)):
        options: dict[str, Any] = {"action_mode": mode, "repair": repair}
        single = _player(gym.make("SecureSwipt-v0", **options), steps)
        envs = gym.make_vec("SecureSwipt-v0", _VECTOR_ENVS, **options)
        peer, one, many = interleaved(
            cartpole, single, _player(envs, _CALLS_PER_EPISODE * episodes)
        )
        name = mode + (", repair" if repair else "")
        yield costs(f"step, {name}", one / steps, "CartPole", peer / steps)
        per_slot = many / (_SLOTS_PER_EPISODE * episodes * _VECTOR_ENVS)
        yield costs(f"vector slot, {name}", per_slot, "CartPole", peer / steps)


def part_rows(steps: int) -> Iterator[Timing]:
    wide = ten_times_as_wide(Scenario())
    others = _BESIDE_THE_BASE_ENV | {f"N = {wide.n_subcarriers}": ("", {"scenario": wide})}
    envs = (gym.make(f"SecureSwipt{name}-v0", **options) for name, options in others.values())
    base, *times = interleaved(
        *(_player(env, steps) for env in (gym.make("SecureSwipt-v0"), *envs))
    )
    for name, time in zip(others, times, strict=True):
        yield costs(f"step, {name}", time / steps, "step, full", base / steps)


def steering_row() -> Timing:
    """A steered slot solves twice, for the agent and for the reference that shapes its reward."""
    envs = gym.make_vec("SecureSwiptSteering-v0", _STEERED_ENVS)
    slots = _SLOTS_PER_EPISODE * _STEERED_ENVS
    arguments = batch_arguments(core_of(envs).options.scenario.sample(slots))
    own, peer = interleaved(
        _player(envs, _CALLS_PER_EPISODE),
        partial(solve_batch, **arguments, objective="reward"),
        repeats=3,
    )
    return costs("vector slot, steering", own / slots, "a slot of solve_batch", peer / slots)


def _draw_empty_figure() -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9.6, 4.8), dpi=100, layout="constrained")
    figure.subplots(2, 2)
    FigureCanvasAgg(figure).draw()


def render_row() -> Timing:
    """The frames of a short episode, with their steps and the oracle's solves."""
    env = gym.make("SecureSwipt-v0", render_mode="rgb_array", episode_length=_FRAMES)
    play = _player(env, 1)

    def film() -> None:
        for _ in range(_FRAMES):
            play()
            env.render()

    own, peer = np.divide(interleaved(film, _draw_empty_figure, repeats=3), 1e3)
    return costs("render, a frame", own / _FRAMES, "four empty axes in matplotlib", peer, "ms")
