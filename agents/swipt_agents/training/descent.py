"""The optimiser for the gradient stages."""

import warnings
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from stable_baselines3 import TD3
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from swipt_agents.sb3.adapter import LossAt
from swipt_agents.sb3.shared_weights import shared_actor
from swipt_gym import InputError

OPTIMIZERS = ("adam", "muon")
_WARM_UP_STEPS = 50
_ADAM_BETAS = (0.9, 0.99)  # the second is below Adam's usual 0.999, as the stages are short
_LARGEST_GRADIENT_NORM = 1.0
# Added to an input's standard deviation, so that a nearly constant input is not blown up.
_LEAST_INPUT_DEVIATION = 0.02
_MUON_LEAST_SIDE = 5  # a narrower matrix reads or writes a few unlike numbers, and is left to Adam


@contextmanager
def _standardised_inputs(model: Any) -> Iterator[None]:
    """Let a stock MLP's first layer train on standardised inputs, and then fold that into it.

    Gains vary by a few hundredths in an observation, which an MLP is slow to pick up. The network
    computes the same function before, during and after.
    """
    policy = model.policy
    actor = policy.actor if hasattr(policy, "actor") else policy.mlp_extractor.policy_net
    first = next((m for m in actor.modules() if isinstance(m, nn.Linear)), None)
    if first is None or first.bias is None or shared_actor(policy) is not None:
        yield
        return
    statistics: list[Tensor] = []  # the mean and the deviation of the first batch

    def standardise(_: nn.Module, inputs: tuple[Tensor]) -> Tensor:
        if not statistics:
            with torch.no_grad():
                deviation = inputs[0].std(0, correction=0) + _LEAST_INPUT_DEVIATION
                statistics.extend([inputs[0].mean(0), deviation])
                first.bias.add_(first.weight @ statistics[0])
                first.weight.mul_(statistics[1])
        return (inputs[0] - statistics[0]) / statistics[1]

    try:
        with first.register_forward_pre_hook(standardise):
            yield
    finally:
        if statistics:
            with torch.no_grad():
                first.weight.div_(statistics[1])
                first.bias.sub_(first.weight @ statistics[0])


@contextmanager
def frozen(model: Any, names: Container[str]) -> Iterator[None]:
    """Give these weights of the policy no gradient, so that they stay as they are."""
    held = [p for name, p in model.policy.named_parameters() if name in names and p.requires_grad]
    for parameter in held:
        parameter.requires_grad_(False)
    try:
        yield
    finally:
        for parameter in held:
            parameter.requires_grad_(True)


def _report_skipped(skipped: int, steps: int) -> None:
    found = f"The gradient was not finite in {skipped:,} of {steps:,} steps"
    if 2 * skipped > steps:
        raise InputError(
            f"{found}, so the model has learnt next to nothing. Lower the learning rate, and check "
            "that the model's weights and the scenario's gains and penalties are of a usual size."
        )
    if skipped:
        warnings.warn(f"{found}, which were skipped.", stacklevel=4)


class _WithoutBfloat16(TorchFunctionMode):
    """torch's Muon always works in bfloat16, which most processors emulate, and slowly."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return args[0].clone() if func is Tensor.bfloat16 else func(*args, **kwargs or {})


class _AdamAndMuon:
    """Muon (Jordan et al., 2024) on any `matrices`, and Adam on the other parameters."""

    def __init__(self, others: list[nn.Parameter], matrices: list[nn.Parameter]) -> None:
        self._adam = torch.optim.Adam(others, betas=_ADAM_BETAS, fused=True)
        # As a group the matrices may be none. With steps as large as Adam's, one rate suits both.
        self._muon = torch.optim.Muon(
            [{"params": matrices}],
            weight_decay=0.0,
            momentum=_ADAM_BETAS[0],
            adjust_lr_fn="match_rms_adamw",
        )

    def step(self, rate: float) -> None:
        for optimizer in (self._adam, self._muon):
            optimizer.param_groups[0]["lr"] = rate
        self._adam.step()
        with _WithoutBfloat16():
            self._muon.step()

    def state_dict(self) -> dict[str, Any]:
        return self._adam.state_dict() | {"muon": self._muon.state_dict()}

    def load_state_dict(self, stored: dict[str, Any]) -> None:
        if "muon" not in stored:
            stored = self._with_muon_apart(stored)
        self._adam.load_state_dict(stored)
        self._muon.load_state_dict(stored["muon"])

    def _with_muon_apart(self, stored: dict[str, Any]) -> dict[str, Any]:
        """In a checkpoint up to 0.3.0, any second group of Adam's holds Muon's momenta."""
        own_group, first = stored["param_groups"][0], len(stored["param_groups"][0]["params"])
        states = stored["state"].items()
        momenta = {
            n - first: {"momentum_buffer": one["exp_avg"]} for n, one in states if n >= first
        }
        return {
            "state": {n: one for n, one in states if n < first},
            "param_groups": [own_group],
            "muon": self._muon.state_dict() | {"state": momenta},
        }


class Descent:
    """Adam or Muon on a model's policy. The learning rate warms up, holds until half of
    `total_steps`, and then falls to zero."""

    def __init__(
        self, model: Any, learning_rate: float, total_steps: int, optimizer: str = "adam"
    ) -> None:
        self._model, self._rate, self._total = model, learning_rate, total_steps
        others: list[nn.Parameter] = []
        matrices: list[nn.Parameter] = []
        for parameter in model.policy.parameters():
            is_matrix = parameter.ndim == 2 and min(parameter.shape) >= _MUON_LEAST_SIDE
            (matrices if is_matrix and optimizer == "muon" else others).append(parameter)
        self.optimizer = _AdamAndMuon(others, matrices)

    def run(self, steps: range, loss_at: LossAt, progress: Callable[[int], Any]) -> None:
        policy, skipped = self._model.policy, 0
        with _standardised_inputs(self._model):
            for step in steps:
                ramp = min(1.0, (step + 1) / _WARM_UP_STEPS, 2 * (1 - step / self._total))
                if not (loss := loss_at(step)).requires_grad:
                    raise InputError(
                        "This stage can train none of the weights that are not frozen. Set its "
                        "steps to 0, or leave out freeze."
                    )
                loss.backward()
                norm = torch.nn.utils.clip_grad_norm_(
                    policy.parameters(), _LARGEST_GRADIENT_NORM, foreach=True
                )
                if norm.isfinite():
                    self.optimizer.step(self._rate * ramp)
                else:
                    skipped += 1
                policy.zero_grad()
                progress(1)
        _report_skipped(skipped, len(steps))
        if isinstance(self._model, TD3):
            policy.actor_target.load_state_dict(policy.actor.state_dict())
