"""The action modes, by name."""

from swipt_gym.envs.actions.full import FullMode
from swipt_gym.envs.actions.levels import LevelsMode
from swipt_gym.envs.actions.mode import ActionMode
from swipt_gym.envs.actions.power import PowerMode
from swipt_gym.envs.actions.prices import PricesMode

ACTION_MODES: dict[str, type[ActionMode]] = {
    "full": FullMode,
    "power": PowerMode,
    "prices": PricesMode,
    "levels": LevelsMode,
}
