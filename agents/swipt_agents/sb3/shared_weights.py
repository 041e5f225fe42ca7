"""The shared-weight network as an SB3 policy, for PPO and A2C, for SAC, and for TD3.

No weight depends on the env's sizes. The critics start from the reward that the observation
implies, which is known, and learn only what remains.
"""

from typing import Any, NamedTuple

import torch
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.sac import policies as sac
from stable_baselines3.td3 import policies as td3
from torch import Tensor, nn

from swipt_agents.network import formulas
from swipt_agents.network.features import Situation, layout_of, read_situation
from swipt_agents.network.reward import play
from swipt_agents.network.subcarriers import SubcarrierNetwork
from swipt_agents.tasks.battery.value_function import StoredWorth, next_levels, worth_at
from swipt_gym.envs.options import Options


class Blueprint(NamedTuple):
    """What the policy must know and the spaces do not tell."""

    n_irs: int
    n_ers: int
    action_mode: str
    repair: bool
    width: int
    rounds: int
    task: str = "base"
    memory: float = 1.0

    @classmethod
    def of(cls, options: Options, width: int = 0, rounds: int = 0) -> "Blueprint":
        playing = options.action_mode, options.repair
        return cls(*options.layout[:2], *playing, width, rounds, options.task, options.memory)

    def read(self, observations: Tensor) -> Situation:
        """Observations with any number of subcarriers."""
        layout = layout_of(observations, self.n_irs, self.n_ers, self.task)
        return read_situation(observations, layout, self.task, self.memory)


class SharedActor(nn.Module):
    """Observations to actions. In `full` mode the IR and α are the best for the powers, on the
    expected channels."""

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint = blueprint
        self.network = SubcarrierNetwork(blueprint.width, blueprint.rounds, blueprint.task)

    def forward(self, observations: Tensor) -> Tensor:
        return self.act(self.blueprint.read(observations))

    def act(self, situation: Situation) -> Tensor:
        slots, x = situation.expected, self.network(situation)
        # As the oracle's actions do, use the whole range, so that noise does the least harm.
        amplitudes = 2 * (x / x.amax(dim=1, keepdim=True) + 1e-20).sqrt() - 1
        if self.blueprint.action_mode != "full":
            return amplitudes
        with torch.no_grad():
            # Repair may wake an idle subcarrier, so those are set up for a useful power.
            x = torch.where(x > 0.01 * x.amax(dim=1, keepdim=True), x, x.amax(dim=1, keepdim=True))
            an_shares = formulas.best_an_share(slots, x)
            winner = formulas.weighted_rates(slots, x, an_shares).argmax(dim=1, keepdim=True)
            bids = torch.full_like(an_shares, -1.0).scatter(1, winner, 1.0)
        return torch.cat(
            [amplitudes, 2 * an_shares.gather(1, winner)[:, 0] - 1, bids.flatten(1)], 1
        )


class SharedCritic(nn.Module):
    """The slot's reward for an action, plus a learnt value of what follows."""

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint = blueprint
        self.worth = StoredWorth() if blueprint.task == "battery" else None
        n_inputs = 3 if self.worth is None else 5
        self.remainder = nn.Sequential(nn.Linear(n_inputs, 32), nn.Tanh(), nn.Linear(32, 1))
        for parameter in self.remainder[-1].parameters():
            nn.init.zeros_(parameter)

    def forward(self, observations: Tensor, actions: Tensor) -> Tensor:
        blueprint = self.blueprint
        situation = blueprint.read(observations)
        slots = situation.expected
        strength = slots.h.mean(dim=2).log1p()
        tightness = (slots.has_demand / (0.5 + slots.coverage)).sum(dim=1) / max(blueprint.n_ers, 1)
        summary = torch.stack([strength.amax(dim=1) / 4, strength.mean(dim=1) / 4, tightness], 1)
        reward, x = play(slots, actions, blueprint.action_mode, blueprint.repair)
        if self.worth is not None and situation.slots_left is not None:
            reward = reward + worth_at(self.worth(situation), next_levels(situation, x))
            horizons = torch.exp(-situation.slots_left / summary.new_tensor([5.0, 20.0]))
            summary = torch.cat([summary, horizons], dim=1)
        value: Tensor = reward[:, None] + self.remainder(summary)
        return value


class _ActorAndValue(nn.Module):
    """Stands in for SB3's `MlpExtractor`."""

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.policy_net, self.value_net = SharedActor(blueprint), SharedCritic(blueprint)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        actions = self.policy_net(observations)
        return actions, self.value_net(observations, actions.detach())

    def forward_actor(self, observations: Tensor) -> Any:
        return self.policy_net(observations)

    def forward_critic(self, observations: Tensor) -> Any:
        with torch.no_grad():
            actions = self.policy_net(observations)
        return self.value_net(observations, actions)


class _Blueprinted:
    """Takes `blueprint` off a policy's arguments before SB3 sees them."""

    def __init__(self, *arguments: Any, blueprint: Any, **options: Any) -> None:
        self.blueprint = Blueprint(*blueprint)
        super().__init__(*arguments, **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        parameters: dict[str, Any] = super()._get_constructor_parameters()  # type: ignore[misc]
        return parameters | {"blueprint": tuple(self.blueprint)}


class SubcarrierPolicy(_Blueprinted, ActorCriticPolicy):
    """For PPO and A2C."""

    def _build(self, lr_schedule: Any) -> None:
        self.mlp_extractor = _ActorAndValue(self.blueprint)  # type: ignore[assignment]
        self.action_net, self.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)


class _Unsquashed(nn.Module):
    """SAC applies tanh to its mean; this undoes that."""

    def __init__(self, actor: SharedActor) -> None:
        super().__init__()
        self.actor = actor

    def forward(self, observations: Tensor) -> Tensor:
        return torch.atanh(self.actor(observations) * (1 - 1e-5))


class _OneLogStd(nn.Module):
    def __init__(self, value: float) -> None:
        super().__init__()
        self.bias = nn.Parameter(torch.full((1,), value))

    def forward(self, observations: Tensor) -> Tensor:
        return self.bias


class _QFunction(ContinuousCritic):
    """One critic, not two: the part that depends on the action is exact."""

    def __init__(self, blueprint: Blueprint, **arguments: Any) -> None:
        arguments["n_critics"] = 0
        super().__init__(**arguments)
        self.q = SharedCritic(blueprint)

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        return (self.q(obs, actions),)

    def q1_forward(self, obs: Tensor, actions: Tensor) -> Any:
        return self.q(obs, actions)


class _OffPolicyParts(_Blueprinted):
    def _bare(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Arguments under which SB3 builds next to no layers of its own."""
        filled: dict[str, Any] = self._update_features_extractor(arguments)  # type: ignore[attr-defined]
        return filled | {"net_arch": [], "features_dim": 1}

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return _QFunction(self.blueprint, **self._bare(self.critic_kwargs))  # type: ignore[attr-defined]


class SubcarrierSACPolicy(_OffPolicyParts, sac.SACPolicy):
    def make_actor(self, features_extractor: Any = None) -> sac.Actor:
        actor: Any = sac.Actor(**self._bare(self.actor_kwargs))
        actor.mu = _Unsquashed(SharedActor(self.blueprint))
        actor.log_std = _OneLogStd(float(actor.log_std_init))
        return actor


class SubcarrierTD3Policy(_OffPolicyParts, td3.TD3Policy):
    def make_actor(self, features_extractor: Any = None) -> td3.Actor:
        actor: Any = td3.Actor(**self._bare(self.actor_kwargs))
        actor.mu = SharedActor(self.blueprint)
        return actor


def shared_actor(policy: nn.Module) -> SharedActor | None:
    """The acting network of a shared-weight policy; None for any other policy."""
    return next((part for part in policy.modules() if isinstance(part, SharedActor)), None)
