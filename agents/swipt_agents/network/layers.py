"""Building blocks that the network's modules share."""

from typing import Any

from torch import Tensor, nn

# A layer's name in the code, and its name in the `state_dict` of saved agents.
_STORED_NAMES = {
    "correlation_estimator": "guess_kernel",
    "er_adjustments": "of_er",
    "er_encoder": "describe",
    "er_update": "er",
    "future_value": "worth",
    "global_update": "context",
    "message_input": "hear",
    "newton_controls": "steer",
    "power_price_offset": "of_power",
    "state_input": "mix",
    "step_feedback": "recall",
    "weight_head": "weigh",
    "weights_from_spectrum": "read",
}


class StoredModule(nn.Module):
    """A module that registers its layers under the names that saved agents use.

    For example, `self.message_input` is registered, saved and printed as `hear`.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(_STORED_NAMES.get(name, name), value)

    def __getattr__(self, name: str) -> Any:
        if name in _STORED_NAMES:
            return getattr(self, _STORED_NAMES[name])
        return super().__getattr__(name)


def mlp(n_in: int, width: int, n_out: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(n_in, width), nn.SiLU(), nn.Linear(width, n_out))


def zeroed_linear(n_in: int, n_out: int) -> nn.Linear:
    """A layer that outputs 0 until it is trained, so that what it corrects starts unchanged."""
    layer = nn.Linear(n_in, n_out)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def mean_over_ers(values: Tensor) -> Tensor:
    """The mean along the second axis, which is 0 if there are no ERs."""
    return values.sum(dim=1) / max(values.shape[1], 1)


def standardised(values: Tensor, *, centre: float, scale: float = 1.0) -> Tensor:
    """An input for a layer, moved to lie near 0 with a size near 1.

    Each centre and scale was picked by hand, from the values that the presets give. They need not
    be exact, but trained weights depend on them.
    """
    return (values - centre) / scale


def log_feature(values: Tensor, *, floor: float, scale: float = 1.0) -> Tensor:
    """ln(values + floor)/scale: an input for a layer, from values that span several decades.

    Values far below `floor` all look alike. Floors and scales were picked as in `standardised`.
    """
    return (values + floor).log() / scale
