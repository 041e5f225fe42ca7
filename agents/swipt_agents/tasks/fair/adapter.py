"""The fairness task's adapter.

The network is the base task's. It is shown the proportional-fair scheduler's weights in place of
the scenario's, and leaves the priorities at 0. So an agent of the base task plays this one too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from swipt_agents.network.decoding.choices import Choices, best_choices, decode_assignment
from swipt_agents.network.features import Features
from swipt_agents.network.slots import Context, ScaledSlots, read_slots
from swipt_agents.sb3.adapter import LossAt
from swipt_agents.sb3.seeds import derive_seed
from swipt_agents.sb3.shared_weights import blueprint_for
from swipt_agents.sb3.vec_env import SwiptVecEnv
from swipt_agents.tasks.base.adapter import BaseAdapter
from swipt_agents.training.actions import regularised_actions
from swipt_agents.training.ascent import reward_scale, training_rewards
from swipt_gym.internal import (
    Layout,
    Objective,
    Options,
    cores_under,
    minimum_rates,
    priority_factors,
    scheduler_actions,
)


@dataclass(frozen=True, kw_only=True)
class FairFeatures(Features):
    """Its slots have the scheduler's weights, and its objective the scenario's."""

    objective: Objective
    served: Tensor  # (B, K1)
    episode_length: Tensor  # (B, 1)


class FairAdapter(BaseAdapter):
    task = "fair"
    gamma = 0.9  # a rate that is served now changes the value of all later ones

    def read(self, observations: Tensor, layout: Layout, context: Context) -> Features:
        own = {name: part.expm1() for name, part in self.task_blocks(observations, layout).items()}
        slots = read_slots(observations, layout, context)
        scheduled = slots._replace(weights=own["scheduler_weights"])
        return FairFeatures(
            known=scheduled,
            expected=scheduled,
            objective=Objective(
                slots.weights, own["alpha_fair"], own["min_rate"], own["rate_penalty"], torch
            ),
            served=own["served"],
            episode_length=own["episode_length"],
        )

    def choose(self, features: Features, x: Tensor, heads: Tensor | None) -> Choices:
        priorities = torch.zeros_like(features.known.weights)[:, None]
        return best_choices(features.expected, x, priorities)

    def decoding_slots(self, features: Features, actions: Tensor) -> ScaledSlots:
        """An action in `full` mode has no priorities, but its decoding uses no weights either."""
        weights = features.known.weights
        priorities = actions[:, -weights.shape[1] :].detach().double()
        return features.known._replace(weights=weights * priority_factors(priorities).to(weights))

    def rates(
        self, features: Features, scored: ScaledSlots, x: Tensor, actions: Tensor, action_mode: str
    ) -> Tensor:
        """What the slot's rates add to the utility, (B, 1). That does not split by subcarrier."""
        assert isinstance(features, FairFeatures)
        assignment = decode_assignment(
            self.decoding_slots(features, actions), x, actions, action_mode
        )
        unweighted = assignment.rates(scored._replace(weights=torch.ones_like(scored.weights)), x)
        ir_rates = torch.zeros_like(features.served).scatter_add(
            1, assignment.winner[:, 0], unweighted
        )
        earned: Tensor = features.objective.slot_reward(
            features.served, ir_rates, features.episode_length
        )
        return earned[:, None]

    def expert_actions(self, env: VecEnv, **solve_options: Any) -> NDArray[Any]:
        """The proportional-fair scheduler's, as the oracle's ignore fairness."""
        actions = [scheduler_actions(core, **solve_options) for core in cores_under(env)]
        return np.concatenate(actions)

    def reward_losses(
        self, model: Any, settings: list[Options], batch_size: int, seed: int, guided: bool = False
    ) -> LossAt:
        """The actor plays episodes, and maximises each slot's rates at the scheduler's weights.

        The slot's own reward would be short-sighted: it pays the full penalty for each bit below a
        minimum rate, even where later slots would supply that bit more cheaply.
        """

        def losses(options: Options, index: int) -> Iterator[Tensor]:
            env = SwiptVecEnv(batch_size, **options.as_arguments())
            env.seed(derive_seed(seed, "ascent", index))
            blueprint, observations = blueprint_for(model, options), env.reset()
            at_scheduler_weights = blueprint._replace(task=BaseAdapter.task)
            while True:
                seen = torch.as_tensor(observations, device=model.device)
                features = blueprint.read(seen)
                guide = self.guide_powers(env, features) if guided else None
                actions, regulariser = regularised_actions(model, seen, features, guide)
                rewards = training_rewards(features, actions, at_scheduler_weights)
                # The weights' size changes from slot to slot, as if the batch mixed scenarios.
                loss = regulariser - (rewards / reward_scale(features.known, rewards, True)).mean()
                if blueprint.has_task_entries:
                    # Those rewards take the priorities to be 0, so a stock policy is held there.
                    loss = loss + actions[:, -blueprint.n_irs :].square().sum(dim=1).mean()
                yield loss
                observations = env.step(actions.detach().nan_to_num().cpu().numpy())[0]

        sources = [losses(options, index) for index, options in enumerate(settings)]
        return lambda step: next(sources[step % len(sources)])

    def extra_inputs(self, layout: Layout) -> dict[str, int]:
        return {"served": layout.n_irs, "slots_left": 1, "gains_so_far": layout.n_irs}

    def observe_extra(
        self, inputs: Sequence[Tensor], units: Tensor, options: Options
    ) -> list[Tensor]:
        served, slots_left, gains_so_far = inputs
        settings, scenario = options.task_settings, options.scenario
        minimum = minimum_rates(settings["min_rate"], scenario.weights, scenario.n_irs).tolist()
        weights, min_rate, rate_penalty = (
            torch.zeros_like(served) + served.new_tensor(value)
            for value in (scenario.weights, minimum, settings["rate_penalty"])
        )
        alpha_fair = torch.full_like(slots_left, settings["alpha_fair"])
        length = torch.full_like(slots_left, scenario.episode_length)
        objective = Objective(weights, alpha_fair, min_rate, rate_penalty, torch)
        scheduled = objective.scheduler_weights(served, slots_left, length, gains_so_far)
        blocks = served, slots_left, scheduled, min_rate, rate_penalty, alpha_fair, length
        return [block.log1p() for block in blocks]
