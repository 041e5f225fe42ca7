"""The shared-weight network as an SB3 policy, for PPO and A2C, for SAC, and for TD3.

No weight depends on the env's sizes. The critics start from the reward that the observation
implies, which is known, and learn only what remains.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import torch
from stable_baselines3 import SAC, TD3
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.sac import policies as sac
from stable_baselines3.td3 import policies as td3
from torch import Tensor, nn
from torch.distributions import Normal

from swipt_agents.network.features import Features
from swipt_agents.network.layers import StoredModule, mean_over_ers, zeroed_linear
from swipt_agents.network.replay.recording import replayed
from swipt_agents.network.slots import TINY, ScaledSlots
from swipt_agents.network.subcarriers import Output
from swipt_agents.network.tracing import is_traced
from swipt_agents.sb3.adapter import adapter_of
from swipt_agents.sb3.blueprint import Blueprint
from swipt_agents.sb3.memory import Memory
from swipt_gym.internal import Layout, Options

_N_CRITIC_FEATURES, _CRITIC_WIDTH = 3, 32
_LOG_SNR_SCALE = 4.0  # brings the logarithm of a typical SNR to a size near 1
_COVERAGE_OFFSET = 0.5  # keeps the inverse of a coverage at 2 or less
_INSIDE_TANH = 1 - 1e-5  # keeps the inverse of tanh finite for an action of ±1


class SharedActor(nn.Module):
    """Turns observations into actions. The network gives the powers, and the adapter the rest."""

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint = blueprint
        adapter, revision = adapter_of(blueprint.task), blueprint.revision
        self.network = adapter.network(
            blueprint.width,
            blueprint.rounds,
            adapter.feature_sizes(revision),
            revision,
            adapter.make_value_function(revision),
        )
        layout = Layout(blueprint.n_irs, blueprint.n_ers, n_subcarriers=1)
        self._memory_size = adapter.memory_size(layout, revision)
        # SB3 hands a network only its observations, so `predict` sets this for the time of a call.
        self.memory: Memory | None = None

    def forward(self, observations: Tensor) -> Tensor:
        if self.memory is None:
            return self.act(self.blueprint.read(observations))
        if not self._memory_size:
            return replayed(self, self._decide, observations)[0]
        rows = observations.new_tensor(self.memory.rows((len(observations), self._memory_size)))
        actions, rows = replayed(self, self._decide, observations, rows)
        self.memory.state = (rows.cpu().numpy(),)
        return actions

    def _decide(self, observations: Tensor, memory: Tensor | None = None) -> tuple[Tensor, ...]:
        """The actions, and the next slot's memory if there is one."""
        features = self.blueprint.read(observations)
        if memory is None:
            return (self.act(features),)
        features, memory = adapter_of(self.blueprint.task).recall(features, memory)
        return self.act(features), memory

    def act(self, features: Features) -> Tensor:
        return self.actions_of(self.network(features), features)

    def actions_of(self, output: Output, features: Features) -> Tensor:
        """Encodes the network's output as the action mode expects, with entries from −1 to 1."""
        x = output.x
        # The largest amplitude is 1, as in the oracle's actions, so that exploration noise does
        # the least harm. The env scales the powers back to the budget.
        amplitudes = (x / x.amax(dim=1, keepdim=True) + TINY).sqrt()
        parts = [2 * amplitudes - 1]
        choices = adapter_of(self.blueprint.task).choose(features, x, output.heads)
        if self.blueprint.action_mode == "full":
            winner, an_share = choices.irs_and_shares()
            irs = torch.arange(features.known.h.shape[1], device=x.device)[:, None]
            bids = torch.where(winner == irs, 1.0, -1.0)
            parts += [2 * an_share - 1, bids.flatten(1)]
        if choices.task_entries is not None and self.blueprint.has_task_entries:
            parts.append(choices.task_entries.flatten(1))
        return torch.cat(parts, dim=1)


def _critic_features(slots: ScaledSlots) -> Tensor:
    """The best IR's SNR, the IRs' mean SNR, and how hard the demands are to meet, (B, 3)."""
    log_snrs = slots.h.mean(dim=2).log1p() / _LOG_SNR_SCALE
    hardness = mean_over_ers(slots.has_demand / (_COVERAGE_OFFSET + slots.coverage))
    return torch.stack([log_snrs.amax(dim=1), log_snrs.mean(dim=1), hardness], dim=1)


class SharedCritic(StoredModule):
    """Q(observation, action) = the slot's reward + the value of any stored energy + a remainder.

    The reward comes from the model's formulas, on the expected channels. The remainder is learnt,
    starts at 0, and does not depend on the action.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint = blueprint
        self.future_value = adapter_of(blueprint.task).make_value_function(blueprint.revision)
        n_inputs = _N_CRITIC_FEATURES
        if self.future_value is not None:
            n_inputs += self.future_value.n_critic_features
        self.remainder = nn.Sequential(
            nn.Linear(n_inputs, _CRITIC_WIDTH), nn.Tanh(), zeroed_linear(_CRITIC_WIDTH, 1)
        )

    def forward(self, observations: Tensor, actions: Tensor) -> Tensor:
        features = self.blueprint.read(observations)
        as_expected = dataclasses.replace(features, known=features.expected)
        known_part, x = self.blueprint.play(as_expected, actions)
        seen = _critic_features(features.expected)
        if self.future_value is not None:
            known_part = known_part + self.future_value.value(features, x)
            seen = torch.cat([seen, self.future_value.critic_features(features)], dim=1)
        value: Tensor = known_part[:, None] + self.remainder(seen)
        return value


class _ActorAndValue(nn.Module):
    """Stands in for SB3's `MlpExtractor`. A state's value is Q at the actor's own action."""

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


class _WithBlueprint:
    """What the policies share. It takes `blueprint` off their arguments before SB3 sees them."""

    def __init__(self, *arguments: Any, blueprint: Any, **options: Any) -> None:
        self.blueprint = Blueprint(*blueprint)
        super().__init__(*arguments, **options)

    @property
    def _env_options(self) -> dict[str, Any]:
        """What `evaluate` can still tell of the env, once the policy is loaded from a zip."""
        return {name: getattr(self.blueprint, name) for name in ("task", "action_mode", "repair")}

    def _get_constructor_parameters(self) -> dict[str, Any]:
        parameters: dict[str, Any] = super()._get_constructor_parameters()  # type: ignore[misc]
        return parameters | {"blueprint": tuple(self.blueprint)}

    def set_training_mode(self, mode: bool) -> None:
        """`predict` asks for this in each call, and a visit to every layer takes long."""
        if mode != cast(nn.Module, self).training:
            super().set_training_mode(mode)  # type: ignore[misc]

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """SB3's, with the `state` of a recurrent policy where the task's network has a memory."""
        predict = partial(super().predict, observation, deterministic=deterministic)  # type: ignore[misc]
        actor: Any = shared_actor(cast(nn.Module, self))
        actor.memory = memory = Memory(state, episode_start)
        try:
            return predict()[0], memory.state
        finally:
            actor.memory = None


class SubcarrierPolicy(_WithBlueprint, ActorCriticPolicy):
    """For PPO and A2C."""

    def _build(self, lr_schedule: Any) -> None:
        self.mlp_extractor = _ActorAndValue(self.blueprint)  # type: ignore[assignment]
        self.action_net, self.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Any:
        if not is_traced():
            return super()._get_action_dist_from_latent(latent_pi)
        # `Normal` checks its arguments' values by default, which a traced graph cannot do.
        traced = DiagGaussianDistribution(latent_pi.shape[1])
        traced.distribution = Normal(latent_pi, self.log_std.exp(), validate_args=False)
        return traced


class _Unsquashed(nn.Module):
    """SAC applies tanh to its mean; this undoes that."""

    def __init__(self, actor: SharedActor) -> None:
        super().__init__()
        self.actor = actor

    def forward(self, observations: Tensor) -> Tensor:
        return torch.atanh(self.actor(observations) * _INSIDE_TANH)


class _OneLogStd(nn.Module):
    """One exploration noise for all entries of the action, so that it fits any number of them."""

    def __init__(self, value: float) -> None:
        super().__init__()
        self.bias = nn.Parameter(torch.full((1,), value))

    def forward(self, observations: Tensor) -> Tensor:
        return self.bias


class _QFunction(ContinuousCritic):
    """SAC and TD3 usually take the least of two critics, against overestimates. One is enough here,
    as the part that depends on the action is exact."""

    def __init__(self, blueprint: Blueprint, **arguments: Any) -> None:
        arguments["n_critics"] = 0
        super().__init__(**arguments)
        self.q = SharedCritic(blueprint)

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        return (self.q(obs, actions),)

    def q1_forward(self, obs: Tensor, actions: Tensor) -> Any:
        return self.q(obs, actions)


class _OffPolicyParts(_WithBlueprint):
    """What the policies of SAC and TD3 share."""

    def _bare(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Arguments under which SB3 builds next to no layers of its own."""
        filled: dict[str, Any] = self._update_features_extractor(arguments)  # type: ignore[attr-defined]
        return filled | {"net_arch": [], "features_dim": 1}

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return _QFunction(self.blueprint, **self._bare(self.critic_kwargs))  # type: ignore[attr-defined]


class SubcarrierSACPolicy(_OffPolicyParts, sac.SACPolicy):
    """For SAC."""

    def make_actor(self, features_extractor: Any = None) -> sac.Actor:
        actor: Any = sac.Actor(**self._bare(self.actor_kwargs))
        actor.mu = _Unsquashed(SharedActor(self.blueprint))
        actor.log_std = _OneLogStd(float(actor.log_std_init))
        return actor


class SubcarrierTD3Policy(_OffPolicyParts, td3.TD3Policy):
    """For TD3 and DDPG."""

    def make_actor(self, features_extractor: Any = None) -> td3.Actor:
        actor: Any = td3.Actor(**self._bare(self.actor_kwargs))
        actor.mu = SharedActor(self.blueprint)
        return actor


def shared_actor(policy: nn.Module) -> SharedActor | None:
    """The acting network of a shared-weight policy; None for any other policy."""
    return next((part for part in policy.modules() if isinstance(part, SharedActor)), None)


def acting(model: Any, blueprint: Blueprint | None = None) -> Callable[[Any], Any]:
    """A function that gives a model's deterministic actions for a batch of observations.

    With `blueprint`, a shared-weight model reads observations of another env than its own.
    """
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
        result = actor.act(features)  # these may come from an env of other sizes
    elif isinstance(model, SAC):
        result = model.actor(observations, deterministic=True)
    elif isinstance(model, TD3):
        result = model.actor(observations)
    else:
        result = model.policy.get_distribution(observations).mode()
    return result
