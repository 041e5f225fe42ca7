"""What the baselines that learn before they play share: where they learn, and what they keep."""

import dataclasses
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from swipt_gym.channels.holdout import other_slots
from swipt_gym.channels.recorded import Channels
from swipt_gym.envs.setup.options import Options

_Fit = TypeVar("_Fit")
SEED = 2**64 + 1  # one that no user's own episodes are likely to have
_MOST_KEPT = 16
_KEPT = OrderedDict[Hashable, tuple[Any, Any]]()
_FITTING = threading.Lock()


def training_options(options: Options, longest_episode: int) -> Options:
    """The training stream of this env; on a recording, its other slots."""
    length = min(options.scenario.episode_length, longest_episode)
    if isinstance(channels := options.channels, Channels):
        channels = other_slots(channels) or channels
    scenario = options.scenario.replace(episode_length=length)
    return dataclasses.replace(options, scenario=scenario, stream="train", channels=channels)


def kept_fit(options: Options, what: Hashable, fit: Callable[[], _Fit]) -> _Fit:
    """The latest fits are kept, as policies and bounds ask for the same one many times.

    `what` names all that the fit depends on, beside the scenario and the channels.
    """
    key = options.scenario, repr(options.vary), id(options.channels), what
    with _FITTING:
        if key not in _KEPT:
            # The entry holds on to the channels, so that no other object can take their id.
            _KEPT[key] = fit(), options.channels
            if len(_KEPT) > _MOST_KEPT:
                _KEPT.popitem(last=False)
        found: _Fit = _KEPT[key][0]
    return found
