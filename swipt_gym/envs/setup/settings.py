"""The scenario that each episode of a batch is played in, and all that follows from it."""

import warnings
from typing import NamedTuple

import numpy as np

from swipt_gym.channels.mixture import MixedSource
from swipt_gym.channels.source import BatchSource
from swipt_gym.envs.setup.options import Options
from swipt_gym.envs.setup.variation import draw_scenarios
from swipt_gym.model.packed import stacked_terms
from swipt_gym.model.scenario import Scenario, terms_for
from swipt_gym.support.arrays import Floats, Keys

_MOST_KEPT = 256


class EpisodeSettings(NamedTuple):
    scenarios: list[Scenario]
    source: BatchSource
    terms: Floats
    contexts: Floats  # (B, CONTEXT_SIZE)

    @classmethod
    def fixed(cls, options: Options, batch: int) -> "EpisodeSettings":
        scenario, contexts = options.scenario, np.tile(options.context().entries(), (batch, 1))
        return cls([scenario] * batch, options.make_source(), terms_for(scenario, batch), contexts)


class Varier:
    """Draws the settings of episodes. It keeps those that it has met, as choices come up again."""

    def __init__(self, options: Options) -> None:
        self._options, self._met = options, dict[Scenario, EpisodeSettings]()

    def _settings_of(self, scenario: Scenario) -> EpisodeSettings:
        if (known := self._met.get(scenario)) is None:
            if len(self._met) == _MOST_KEPT:
                self._met.clear()
            known = self._met[scenario] = EpisodeSettings.fixed(
                self._options.with_scenario(scenario), 1
            )
        return known

    def draw(self, keys: Keys) -> EpisodeSettings:
        scenarios = draw_scenarios(self._options.scenario, self._options.vary, keys)
        with warnings.catch_warnings(action="ignore"):  # the env has given any of its own
            _, sources, terms, contexts = zip(*map(self._settings_of, scenarios), strict=True)
        terms_rows = stacked_terms([own[0] for own in terms])
        return EpisodeSettings(
            scenarios, MixedSource(sources), terms_rows, np.concatenate(contexts)
        )
