"""The parts that an env is made of. Their order here is their order in actions and observations."""

from swipt_gym.envs.registry import register_part
from swipt_gym.parts.antennas import rules as antennas
from swipt_gym.parts.antennas.part import Antennas
from swipt_gym.parts.knowledge import rules as knowledge
from swipt_gym.parts.knowledge.coding import FixedCodes
from swipt_gym.parts.knowledge.control import KnowledgeControl
from swipt_gym.parts.knowledge.part import ImperfectChannels
from swipt_gym.parts.power.cost import PowerCost
from swipt_gym.parts.power.efficiency import Efficiency
from swipt_gym.parts.receivers import rules as receivers
from swipt_gym.parts.receivers.control import ReceiversControl
from swipt_gym.parts.receivers.part import SplittingReceivers
from swipt_gym.parts.storage import rules as storage
from swipt_gym.parts.storage.control import StorageControl
from swipt_gym.parts.storage.part import Batteries
from swipt_gym.parts.utility import rules as utility
from swipt_gym.parts.utility.control import UtilityControl
from swipt_gym.parts.utility.part import Fairness

register_part(Antennas, antennas.RULES)
register_part(SplittingReceivers, receivers.RULES, ReceiversControl)
register_part(ImperfectChannels, knowledge.RULES, KnowledgeControl)
register_part(FixedCodes, knowledge.RULES | knowledge.CODING_RULES, KnowledgeControl)
register_part(Batteries, storage.RULES, StorageControl)
register_part(Fairness, utility.RULES, UtilityControl)
register_part(PowerCost)
register_part(Efficiency)
