"""A choice of parts, and all that follows from it before any episode is played."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.actions.mode import ActionMode
from swipt_gym.envs.mixing.part import Part, SuiteSettings
from swipt_gym.envs.observation import Layout, block_slices
from swipt_gym.model.problem import Problem

BASE_NAME, BASE_ID = "base", "SecureSwipt-v0"
FORESIGHT_BOUND = "the bound with foresight"
_REWARD_WORDS = "Reward", "bit/s/Hz"
_BASE_RULES = ("ignore-demands+closest", "equal-power+closest")
_SUITE = ("edge", "tight", "small", "tdl-c", "rician", "wide", "low-power", "rectifier", "trusted")
_BASE_SUITE = SuiteSettings(dict.fromkeys(_SUITE, 0.0), episodes=500, episode_length=4)


class Labels(NamedTuple):
    """An env's words in tables and pictures."""

    bound: str  # as in "Share of ...", where that is not the causal bound
    counted: str  # the slots that such a share counts
    headline: str  # "regret", or "reward", which says more where no policy can reach the bound
    oracle_caveat: str  # why the baseline `oracle` is not the best policy, if it is not
    reward: str
    unit: str  # the reward's

    @property
    def is_ratio(self) -> bool:
        """Whether the reward is one, so that its mean over infeasible slots says nothing."""
        return self.reward != _REWARD_WORDS[0]


class Mix:
    """Its name joins those of its parts, as in "beams+battery"."""

    def __init__(self, kinds: Sequence[type[Part]]) -> None:
        self.part_types = parts = tuple(kinds)
        self.name = "+".join(part.name for part in parts) or BASE_NAME
        alone = parts[0] if len(parts) == 1 else None
        self.env_id = (alone and alone.env_id) or BASE_ID
        self.suite = alone.suite if alone else None if parts else _BASE_SUITE
        self.options = {name: one for part in parts for name, one in part.options.items()}
        self.figures = {name: one for part in parts for name, one in part.figures.items()}
        self.fitted = tuple(name for part in parts for name in part.fitted)
        self.forms_beams = any(part.forms_beams for part in parts)
        self.splits_power = any(part.splits_power for part in parts)
        self.problem_type: type = next(filter(None, (p.problem_type for p in parts)), Problem)
        self.preset = next((part.preset for part in parts if part.preset), "edge")
        self.resists_any_eavesdropper = any(part.resists_any_eavesdropper for part in parts)
        self.has_state = any(part.overrides("advance") for part in parts)
        acting = [part for part in parts if not part.suits_any_tolls]
        self.has_tolls = len(acting) == 1 and acting[0].overrides("tolled_bounds")

    @property
    def rules(self) -> dict[str, Any]:
        return {name: one for part in self.part_types for name, one in part.rules.items()}

    @property
    def simple_rules(self) -> tuple[str, ...]:
        """With several parts: the oracle, alone and with the best rules for what it overlooks."""
        own = [part for part in self.part_types if part.simple_rules]
        if len(own) < 2:
            return own[0].simple_rules if own else _BASE_RULES
        needed = [part.simple_rules[-1] for part in own if part.oracle_overlooks]
        return "oracle", "+".join(needed) or "oracle"

    @property
    def labels(self) -> Labels:
        overlooked = [part.oracle_overlooks for part in self.part_types if part.oracle_overlooks]
        words = next(filter(None, (part.reward_words for part in self.part_types)), _REWARD_WORDS)
        if not overlooked:
            return Labels("the proven optimum", "feasible slots", "regret", "", *words)
        counted = "all slots" if self.has_state else "feasible slots"
        caveat = f"myopic: ignores {', '.join(overlooked)}"
        return Labels(FORESIGHT_BOUND, counted, "reward", caveat, *words)

    def preset_fields(self, preset: str) -> dict[str, Any]:
        """The defaults for a scenario from this preset, in the fields that the user left unset."""
        fields: dict[str, Any] = {}
        for part in self.part_types:
            part.add_defaults(preset, fields)
        return fields

    def observation_blocks(self, layout: Layout) -> dict[str, int]:
        """The name and the size of each block that follows the slot in an observation."""
        blocks = (part.observation_blocks(layout).items() for part in self.part_types)
        return {name: size for own in blocks for name, size in own}

    def block_slices(self, layout: Layout) -> dict[str, slice]:
        return block_slices(self.observation_blocks(layout), start=layout.size)

    def entries_shapes(self, layout: Layout, action_mode: str) -> list[tuple[int, int]]:
        """Those of the parts that add to an action, in their order."""
        shapes = (part.entries_shape(layout, action_mode) for part in self.part_types)
        return [shape for shape in shapes if math.prod(shape)]

    def make_mode(self, layout: Layout, action_mode: str) -> ActionMode:
        own = (part.action_modes.get(action_mode) for part in self.part_types)
        kind = next(filter(None, own), ACTION_MODES[action_mode])
        return kind(layout, sum(map(math.prod, self.entries_shapes(layout, action_mode))))
