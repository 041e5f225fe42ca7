"""The optimiser for the gradient stages."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from stable_baselines3 import TD3
from torch import Tensor, nn

from swipt_agents.network.slots import TINY
from swipt_agents.sb3.adapter import LossAt
from swipt_agents.sb3.shared_weights import shared_actor
from swipt_gym import InputError

OPTIMIZERS = ("adam", "muon")
_WARM_UP_STEPS = 50
_ADAM_BETAS = (0.9, 0.99)  # the second is below Adam's usual 0.999, as the stages are short
_LARGEST_GRADIENT_NORM = 1.0
# Added to an input's standard deviation, so that a nearly constant input is not blown up.
_LEAST_INPUT_DEVIATION = 0.02

# Muon's Newton–Schulz iteration, X ← a·X + (b·G + c·G²)·X with G = X·Xᵀ, as its authors tuned it.
_MUON_STEPS, _MUON_COEFFICIENTS = 5, (3.4445, -4.775, 2.0315)
_MUON_STEP_SIZE = 0.2  # the root mean square of a step's entries, which is about that of Adam's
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


def _orthogonalised(matrices: Tensor) -> Tensor:
    """The same matrices, with each singular value brought near 1."""
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonalised(matrices.mT).mT
    x: Tensor = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + TINY)
    a, b, c = _MUON_COEFFICIENTS
    for _ in range(_MUON_STEPS):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x


def _report_skipped(skipped: int, steps: int) -> None:
    found = f"The gradient was not finite in {skipped:,} of {steps:,} steps"
    if 2 * skipped > steps:
        raise InputError(
            f"{found}, so the model has learnt next to nothing. Lower the learning rate, and check "
            "that the model's weights and the scenario's gains and penalties are of a usual size."
        )
    if skipped:
        warnings.warn(f"{found}, which were skipped.", stacklevel=4)


class Descent:
    """Adam on a model's policy. The learning rate warms up, holds until half of `total_steps`, and
    then falls to zero.

    With Muon (Jordan et al., 2024), each weight matrix instead moves along its momentum with all
    singular values made equal. Adam still keeps that momentum, at a learning rate of 0.
    """

    def __init__(
        self, model: Any, learning_rate: float, total_steps: int, optimizer: str = "adam"
    ) -> None:
        self._model, self._rate, self._total = model, learning_rate, total_steps
        parameters = list(model.policy.parameters())
        self._matrices = [
            p
            for p in parameters
            if optimizer == "muon" and p.ndim == 2 and min(p.shape) >= _MUON_LEAST_SIDE
        ]
        groups: list[dict[str, Any]] = [
            {"params": [p for p in parameters if all(p is not m for m in self._matrices)]}
        ]
        groups += [{"params": self._matrices, "lr": 0.0}] if self._matrices else []
        self.optimizer = torch.optim.Adam(groups, betas=_ADAM_BETAS, fused=True)

    @torch.no_grad()
    def _move_matrices(self, rate: float) -> None:
        """Muon's step, with Nesterov momentum. Matrices of one shape are handled as one batch."""
        alike = defaultdict(list)
        for matrix in self._matrices:
            if matrix.grad is not None:
                alike[matrix.shape].append(matrix)
        for shape, matrices in alike.items():
            momenta = torch.stack(
                [
                    self.optimizer.state[m]["exp_avg"].lerp(m.grad, 1 - _ADAM_BETAS[0])
                    for m in matrices
                ]
            )
            for matrix, move in zip(matrices, _orthogonalised(momenta), strict=True):
                matrix.sub_(move, alpha=_MUON_STEP_SIZE * rate * max(shape) ** 0.5)

    def run(self, steps: range, loss_at: LossAt, progress: Callable[[int], Any]) -> None:
        policy, skipped = self._model.policy, 0
        with _standardised_inputs(self._model):
            for step in steps:
                ramp = min(1.0, (step + 1) / _WARM_UP_STEPS, 2 * (1 - step / self._total))
                self.optimizer.param_groups[0]["lr"] = self._rate * ramp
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
                    self.optimizer.step()
                    self._move_matrices(self._rate * ramp)
                else:
                    skipped += 1
                self.optimizer.zero_grad()
                progress(1)
        _report_skipped(skipped, len(steps))
        if isinstance(self._model, TD3):
            policy.actor_target.load_state_dict(policy.actor.state_dict())
