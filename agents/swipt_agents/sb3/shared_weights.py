"""The shared-weight network as an SB3 policy, for PPO and A2C, for SAC, and for TD3.

No weight depends on the env's sizes. The critics start from the reward that the observation
implies, which is known, and learn only what remains.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3 import SAC, TD3
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.sac import policies as sac
from stable_baselines3.td3 import policies as td3
from torch import Tensor, nn
from torch.distributions import Normal

from swipt_agents.network import formulas
from swipt_agents.network.features import Features
from swipt_agents.network.subcarriers import Output, SubcarrierNetwork
from swipt_agents.sb3.adapter import adapter_of
from swipt_agents.sb3.blueprint import Blueprint
from swipt_gym.internal import Options


class SharedActor(nn.Module):
    """Observations to actions. In `full` mode the IR and α are the best for the powers, on the
    expected channels."""

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint, adapter, revision = (
            blueprint,
            adapter_of(blueprint.task),
            blueprint.revision,
        )
        notes, value_function = adapter.notes(revision), adapter.make_value_function(revision)
        self.network = SubcarrierNetwork(
            blueprint.width, blueprint.rounds, notes, revision, value_function
        )

    def forward(self, observations: Tensor) -> Tensor:
        return self.act(self.blueprint.read(observations))

    def act(self, features: Features) -> Tensor:
        return self.actions_of(self.network(features), features)

    def actions_of(self, output: Output, features: Features) -> Tensor:
        x, _, heads = output
        # As the oracle's actions do, use the whole range, so that noise does the least harm.
        rows = [2 * (x / x.amax(dim=1, keepdim=True) + 1e-20).sqrt() - 1]
        choices = adapter_of(self.blueprint.task).choose(features, x, heads)
        if self.blueprint.action_mode == "full":
            winner, an_share = choices.irs_and_shares()
            irs = torch.arange(features.known.h.shape[1], device=x.device)[:, None]
            rows += [2 * an_share - 1, torch.where(winner == irs, 1.0, -1.0).flatten(1)]
        if choices.task_rows is not None:
            rows.append(choices.task_rows.flatten(1))
        return torch.cat(rows, dim=1)


class SharedCritic(nn.Module):
    """The slot's reward for an action, plus a learnt value of what follows."""

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint = blueprint
        # Saved weights fix this name.
        self.worth = adapter_of(blueprint.task).make_value_function(blueprint.revision)
        n_inputs = 3 + (0 if self.worth is None else self.worth.n_summary)
        self.remainder = nn.Sequential(nn.Linear(n_inputs, 32), nn.Tanh(), nn.Linear(32, 1))
        for parameter in self.remainder[-1].parameters():
            nn.init.zeros_(parameter)

    def forward(self, observations: Tensor, actions: Tensor) -> Tensor:
        blueprint = self.blueprint
        features = blueprint.read(observations)
        slots = features.expected
        strength = slots.h.mean(dim=2).log1p()
        tightness = (slots.has_demand / (0.5 + slots.coverage)).sum(dim=1) / max(blueprint.n_ers, 1)
        summary = torch.stack([strength.amax(dim=1) / 4, strength.mean(dim=1) / 4, tightness], 1)
        reward, x = blueprint.play(dataclasses.replace(features, known=slots), actions)
        if self.worth is not None:
            reward = reward + self.worth.value(features, x)
            summary = torch.cat([summary, self.worth.summary(features)], dim=1)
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

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Any:
        if not formulas.is_traced():
            return super()._get_action_dist_from_latent(latent_pi)
        traced = DiagGaussianDistribution(latent_pi.shape[1])  # whose checks would look at the data
        traced.distribution = Normal(latent_pi, self.log_std.exp(), validate_args=False)
        return traced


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


def acting(model: Any, blueprint: Blueprint | None = None) -> Callable[[Any], Any]:
    """A model's deterministic actions on a batch; a shared-weight one's in any env's blueprint."""
    if (actor := shared_actor(model.policy)) is None:
        return lambda observations: model.predict(observations, deterministic=True)[0]

    @torch.no_grad()
    def act(observations: Any) -> Any:
        features = (blueprint or actor.blueprint).read(
            torch.as_tensor(observations, device=model.device)
        )
        return actor.act(features).cpu().numpy()

    return act


def blueprint_for(model: Any, options: Options) -> Blueprint:
    """How the model is to read an env with these options."""
    actor = shared_actor(model.policy)
    return Blueprint.of(options, revision=1 if actor is None else actor.blueprint.revision)


def mean_actions(model: Any, observations: Tensor, features: Features | None) -> Tensor:
    """The deterministic actions, with gradients and before any clipping."""
    result: Tensor
    if (actor := shared_actor(model.policy)) is not None and features is not None:
        result = actor.act(features)  # which may be of any sizes
    elif isinstance(model, SAC):
        result = model.actor(observations, deterministic=True)
    elif isinstance(model, TD3):
        result = model.actor(observations)
    else:
        result = model.policy.get_distribution(observations).mode()
    return result
