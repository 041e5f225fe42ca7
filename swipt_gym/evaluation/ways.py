"""Plays a core's slots in price rounds or through steering, with no Gymnasium env between."""

from collections.abc import Callable, Mapping
from typing import Any

from gymnasium import spaces

from swipt_gym.envs.core import Core
from swipt_gym.envs.rounds.search import PriceSearch
from swipt_gym.envs.steering.steerer import Steerer

Act = Callable[[Any], Any]  # from observations to actions


def spaces_of(core: Core, way: Mapping[str, Any]) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """Those of one env's observations and actions. `way` is as in `Options`."""
    if not way:
        return core.observation_space(), core.mode.make_space()
    between = PriceSearch(core, way["rounds"]) if "rounds" in way else Steerer(core)
    return between.observation_space, between.action_space


def acting_through(core: Core, way: Mapping[str, Any], start: Callable[[Core], Act]) -> Act:
    """Gives the core's own actions. `start` gives what acts in a batch of the way's episodes."""
    if not way:
        return start(core)
    if "rounds" not in way:
        steerer, steer = Steerer(core), start(core)
        return lambda _: steerer.actions_for(steer(steerer.observe()), (core.batch,))
    search = PriceSearch(core, way["rounds"])

    def searched(_: Any) -> Any:
        observations, move = search.begin(), start(core)
        while not search.done:
            observations, _ = search.move(move(observations), (core.batch,))
        return search.best_actions

    return searched
