"""A small network, in NumPy, that gives each ER a falling curve of prices over its next level.

All ERs share the weights. With x an ER's features and y those of its level:

    message_i = tanh(W₁·[x_i, y_i])
    first_j   = tanh(W₂·[x_j, Σ_i message_i, Σ_i overlap_ji·message_i])      means over i ≠ j
    second_j  = tanh(W₃·first_j)
    (start, falls) = W₄·second_j
    price at knot k = penalty·sigmoid(start − Σ_{p<k} softplus(fall_p)·width_p)

An ER's own level is not an input to its curve, as the curve is read at the level that it reaches.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym.parts.storage.fitted.features import Features
from swipt_gym.support.arrays import Float32s, Floats

_MESSAGE_SIZE, _HIDDEN_SIZE = 24, 48
_FIRST_START = -0.5  # the logit of an empty battery's price, before any fitting
_LEAST_SPREAD = 0.2  # of a feature, so that one that hardly varies is not magnified
_MOMENTUM, _SQUARE_MOMENTUM = 0.9, 0.99  # Adam's


class _Activations(NamedTuple):
    inputs: list[Float32s]  # of each layer, (B, K2, ·)
    messages: Float32s
    pooling: Float32s  # (B, 2, K2, K2): the weights of the two means
    outputs: Float32s


def _sigmoid(logits: Floats | Float32s) -> Floats:
    return 0.5 + 0.5 * np.tanh(0.5 * logits)


def _rows(array: Float32s) -> Float32s:
    return array.reshape(-1, array.shape[-1])


class PriceNetwork:
    """Prices are fractions of the ER's penalty. `sample` sets the scale of the features."""

    def __init__(self, knots: Floats, sample: Features, random: np.random.Generator) -> None:
        self.knots = knots
        self._centre = sample.own.mean(axis=(0, 1))
        self._spread = np.maximum(sample.own.std(axis=(0, 1)), _LEAST_SPREAD)
        n_own, n_levels = sample.own.shape[2], sample.levels.shape[2]
        shapes = [
            (n_own + n_levels, _MESSAGE_SIZE),
            (n_own + 2 * _MESSAGE_SIZE, _HIDDEN_SIZE),
            (_HIDDEN_SIZE, _HIDDEN_SIZE),
            (_HIDDEN_SIZE, len(knots)),
        ]
        self._weights = [random.normal(0, n**-0.5, (n, m)).astype(np.float32) for n, m in shapes]
        self._weights[-1] *= 0.1
        self._biases = [np.zeros(m, np.float32) for _, m in shapes]
        self._biases[-1][0] = _FIRST_START
        self._moments = [np.zeros((2, *one.shape), np.float32) for one in self._parameters]
        self._n_steps = 0

    @property
    def _parameters(self) -> list[Float32s]:
        return self._weights + self._biases

    def _forward(self, features: Features) -> _Activations:
        inputs = []

        def layer(index: int, *parts: Float32s) -> Float32s:
            inputs.append(np.concatenate(parts, axis=2))
            product = _rows(inputs[-1]) @ self._weights[index] + self._biases[index]
            return product.reshape(*own.shape[:2], -1)

        own = (features.own - self._centre) / self._spread
        messages = np.tanh(layer(0, own, features.levels))
        others = (1 - np.eye(own.shape[1], dtype=np.float32)) / max(own.shape[1] - 1, 1)
        pooling = np.stack(np.broadcast_arrays(others, others * features.overlaps), axis=1)
        first = np.tanh(layer(1, own, pooling[:, 0] @ messages, pooling[:, 1] @ messages))
        outputs = layer(3, np.tanh(layer(2, first)))
        return _Activations(inputs, messages, pooling, outputs)

    def _passed(self, levels: Floats) -> Float32s:
        """How much of each piece lies below the levels."""
        passed = np.clip(levels[..., None] - self.knots[:-1], 0.0, np.diff(self.knots))
        return passed.astype(np.float32)

    def piece_prices(self, features: Features) -> Floats:
        """In the middle of each piece between the knots, (B, K2, P)."""
        outputs = self._forward(features).outputs.astype(np.float64)
        drops = np.logaddexp(0.0, outputs[..., 1:]) * np.diff(self.knots)
        return _sigmoid(outputs[..., :1] - drops.cumsum(axis=2) + 0.5 * drops)

    @staticmethod
    def _prices(outputs: Float32s, passed: Float32s) -> Floats:
        return _sigmoid(
            outputs[..., 0] - np.sum(np.logaddexp(0, outputs[..., 1:]) * passed, axis=2)
        )

    def prices_at(self, features: Features, levels: Floats) -> Floats:
        return self._prices(self._forward(features).outputs, self._passed(levels))

    def gradients(self, features: Features, levels: Floats, targets: Floats) -> list[Float32s]:
        """Of the cross-entropy between the prices at these levels and the targets.

        Its minimum is at the targets' mean, as that of the squared error is, but it also resolves
        prices that are a small part of the penalty.
        """
        seen, passed = self._forward(features), self._passed(levels)
        misses = (self._prices(seen.outputs, passed) - targets) / targets.size
        slopes = np.insert(-_sigmoid(seen.outputs[..., 1:]) * passed, 0, 1.0, axis=2)
        errors = [(misses[..., None] * slopes).astype(np.float32)]  # by each layer's output

        def by_input(index: int) -> Float32s:
            return (_rows(errors[0]) @ self._weights[index].T).reshape(seen.inputs[index].shape)

        errors.insert(0, by_input(3) * (1 - seen.inputs[3] ** 2))
        errors.insert(0, by_input(2) * (1 - seen.inputs[2] ** 2))
        by_means = np.stack(np.split(by_input(1)[..., -2 * _MESSAGE_SIZE :], 2, axis=2), axis=1)
        by_messages = np.sum(seen.pooling.swapaxes(2, 3) @ by_means, axis=1)
        errors.insert(0, by_messages * (1 - seen.messages**2))
        by_weights = [_rows(x).T @ _rows(e) for x, e in zip(seen.inputs, errors, strict=True)]
        return by_weights + [error.sum(axis=(0, 1)) for error in errors]

    def learn(self, features: Features, levels: Floats, targets: Floats, step_size: float) -> None:
        """One step of Adam (Kingma and Ba, 2015)."""
        self._n_steps += 1
        gradients = self.gradients(features, levels, targets)
        step_size *= (1 - _SQUARE_MOMENTUM**self._n_steps) ** 0.5 / (1 - _MOMENTUM**self._n_steps)
        for parameter, gradient, (mean, square) in zip(
            self._parameters, gradients, self._moments, strict=True
        ):
            mean += (1 - _MOMENTUM) * (gradient - mean)
            square += (1 - _SQUARE_MOMENTUM) * (gradient**2 - square)
            parameter -= step_size * mean / (np.sqrt(square) + 1e-9)
