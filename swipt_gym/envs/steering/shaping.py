"""The reward under steering, which is the env's own with most of the channels' luck taken out.

Beside the agent a *reference* plays the same slots with a constant action, and with batteries and
served rates of its own. With Φ the worth of the agent's state less that of the reference's,

    reward = (the agent's reward − the reference's + the rise in Φ) / unit.

Φ is 0 at an episode's start and end, and no action affects the reference. So an episode's rewards
add up to the env's own, less a constant, and the best policy stays the same.
"""

import numpy as np

from swipt_gym.envs.core import Core
from swipt_gym.envs.steering.control import controls_of
from swipt_gym.envs.steering.steerer import Steerer, steered
from swipt_gym.model.packed import REWARD, Slots, named_terms
from swipt_gym.model.splitting import slots_at
from swipt_gym.support.arrays import Floats

_ALL = slice(None)
_UNIT = 0.1  # of the ERs' mean penalty, and at least 1


class Shaper:
    _lead: Floats  # Φ

    def __init__(self, core: Core, steerer: Steerer) -> None:
        self._core, self._steerer = core, steerer
        self._entries = {
            name: np.full((core.batch, where.stop - where.start), steerer.reference[name])
            for name, where in steerer.action_blocks.items()
        }

    def shaped(self, rewards: Floats) -> Floats:
        """Call it after the core's step, and before the steerer observes the next slot."""
        outlook = self._steerer.outlook
        if outlook.t == 0:
            self._begin()
        twin, played = self._twin, steered(self._controls, self._entries, outlook)
        gains = twin.batch.scored_gains(outlook.t, _ALL, played.beams)
        scored = Slots(gains, twin.terms_at(outlook.t, _ALL))
        scored = scored if played.split is None else slots_at(scored, played.split)
        step = self._core.empty_step()._replace(allocations=played)
        twin.score(scored, step, _ALL)
        twin.advance(scored, step, _ALL)

        earlier, after = self._lead, outlook._replace(t=outlook.t + 1)
        pairs = zip(self._steerer.controls, self._controls, strict=True)
        self._lead = 0.0 * rewards + sum(own.lead_over(other, after) for own, other in pairs)
        return (rewards - step.scores[:, REWARD] + self._lead - earlier) / self._unit

    def _begin(self) -> None:
        """The reference gets a twin of the core's parts, which holds its state."""
        batch = self._core.task.batch
        self._twin = self._core.options.make_task()
        self._twin.begin(batch.episodes, batch.terms, batch.csi_correlations, batch.length)
        self._controls, self._lead = controls_of(self._twin), np.zeros(len(batch.terms))
        penalty = named_terms(batch.terms).penalty
        self._unit: Floats = np.maximum(_UNIT * penalty.sum(axis=1) / max(penalty.shape[1], 1), 1.0)
