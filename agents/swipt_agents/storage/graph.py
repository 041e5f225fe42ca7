"""An agent as one graph, from raw gains to the allocation, and that graph as an ONNX file."""

import json
import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from swipt_agents.network import formulas
from swipt_agents.network.decoding.choices import decode_assignment
from swipt_agents.network.decoding.unrolled_repair import repaired_unrolled
from swipt_agents.network.features import Features
from swipt_agents.network.slots import ScaledSlots, read_slots, squash
from swipt_agents.sb3.adapter import adapter_of
from swipt_agents.sb3.shared_weights import blueprint_for, shared_actor
from swipt_agents.storage.onnx_passes import OPSET, simplify
from swipt_agents.storage.stock_actor import StockActor
from swipt_gym import InputError
from swipt_gym.internal import (
    CLOSEST,
    CONTEXT_SIZE,
    HIGHEST,
    LOWEST,
    MICROWATT,
    Core,
    Options,
    checks,
    extras,
    files,
    to_json,
)

_FORMAT_VERSION = 1
_WITHIN_LIMITS = 1 - 2e-6  # so that float32 cannot round a power past them


def _hints(known: ScaledSlots, ir_entries: Tensor) -> Tensor:
    """As the env's, which only a stock policy reads."""
    size, strength = ir_entries.shape[2], (known.weights[..., None] * ir_entries).amax(dim=1)
    greedy = (strength / (strength.amax(dim=1, keepdim=True) + 1e-30)) ** 4 + 1e-30
    greedy = greedy / greedy.sum(dim=1, keepdim=True)
    spent, empty = (
        (known.cap * size).clamp_max(1.0),
        known._replace(battery=torch.zeros_like(known.battery)),
    )
    coverages = (
        formulas.available(empty, spent * x) for x in (torch.full_like(strength, 1 / size), greedy)
    )
    decibels = [
        (10 * c.clamp(0.1, 10.0).log10()).where(known.has_demand, -LOWEST) for c in coverages
    ]
    return torch.cat(
        [(10 * (greedy * strength).sum(dim=1, keepdim=True)).clamp_max(HIGHEST), *decibels], 1
    )


def _check_fits_a_graph(model: Any, options: Options) -> None:
    if options.way:
        raise InputError(
            "An agent that plays price rounds or steers cannot be exported: it needs the oracle's "
            "answers, which do not fit a graph."
        )
    checks.one_of("action_mode for an export", options.action_mode, ("full", "power", "levels"))
    if options.repair == CLOSEST:
        raise InputError('A graph cannot hold repair="closest". Export with repair=True.')
    if options.vary:
        raise InputError("A graph holds one scenario, but the env varies it. Pass vary=None.")
    if hasattr(model.policy, "lstm_actor"):
        raise InputError("A graph holds no LSTM, so a recurrent model cannot be exported.")


class AllocatingGraph(nn.Module):
    """The scenario's sizes, limits, weights and demands are constants in it.

    An agent's memory is its last input, and the memory for the next slot its last output.
    """

    def __init__(self, model: Any, options: Options) -> None:
        super().__init__()
        _check_fits_a_graph(model, options)
        self.policy, self._options = model.policy, options
        self._stock = None if shared_actor(self.policy) else StockActor(model, options)
        self._blueprint, self._adapter = blueprint_for(model, options), adapter_of(options.task)
        core = Core(options, 1)
        observation, problem, layout = core.reset()[0], core.problem(0), options.layout
        self._budget, self._is_coded = problem.total_power_w, core.task.csi.coding == "fixed"
        per_watt = np.repeat([1 / problem.noise_power_w, 1 / MICROWATT], layout[:2])
        self._units = torch.tensor(per_watt * self._budget / layout.n_subcarriers).float()
        self._terms = torch.tensor(
            observation[None, layout.blocks["weights"].start : layout.blocks["noise"].stop]
        )
        self._context = torch.tensor(
            observation[None, len(observation) - CONTEXT_SIZE * options.observe_context :]
        )
        self.input_shapes = {
            **self._adapter.gain_inputs(layout),
            **{name: (width,) for name, width in self._adapter.extra_inputs(layout).items()},
        }
        self.output_names = ["assignment", "power_w", "an_share", *["code_rate"] * self._is_coded]
        self.output_names += self._adapter.extra_outputs(torch.ones(1, core.mode.size), layout)
        self._memory_size = self._adapter.memory_size(layout, self._blueprint.revision)
        if self._memory_size:
            self.input_shapes["memory"] = (self._memory_size,)
            self.output_names.append("next_memory")

    def _observe(self, ir_gains: Tensor, er_gains: Tensor, others: tuple[Tensor, ...]) -> Tensor:
        gains, more = self._adapter.read_gains(torch.cat([ir_gains, er_gains], dim=1))
        layout, blank = self._options.layout, torch.zeros_like(gains[:, 0, :1])
        entries = squash(gains * self._units[:, None])
        slot, context = (
            torch.cat([entries.flatten(1), blank + self._terms], 1),
            blank + self._context,
        )
        if self._stock is not None:
            known = read_slots(slot, layout, self._blueprint.context(context))
            hints = _hints(known, entries[:, : layout.n_irs])
        else:
            hints = blank.expand(-1, layout.size - slot.shape[1])
        own = self._adapter.observe_extra([*more, *others], self._units, self._options)
        return torch.cat([slot, hints, *own, context], dim=1)

    def forward(self, ir_gains: Tensor, er_gains: Tensor, *others: Tensor) -> tuple[Tensor, ...]:
        if not self._memory_size:
            observations = self._observe(ir_gains, er_gains, others)
            return self._allocate(observations, self._blueprint.read(observations))
        observations = self._observe(ir_gains, er_gains, others[:-1])
        features, memory = self._adapter.recall(self._blueprint.read(observations), others[-1])
        return *self._allocate(observations, features), memory

    def _allocate(self, observations: Tensor, features: Features) -> tuple[Tensor, ...]:
        if (actor := shared_actor(self.policy)) is not None:
            actions = actor.act(features).clamp(-1.0, 1.0)
        else:
            actions = self._stock(observations, features.known)  # type: ignore[misc]
        features = self._adapter.as_played(features, actions)
        x = formulas.powers_from_amplitudes(features.known, actions)
        if self._options.repair:
            x = repaired_unrolled(features.known, x)
        x, slots = x * _WITHIN_LIMITS, self._adapter.decoding_slots(features, actions)
        mode = self._options.action_mode
        winner, an_share, is_used = decode_assignment(slots, x, actions, mode)
        if mode != "full":
            an_share = an_share.where(is_used, 1.0)
        sent = winner[:, 0].where(is_used, -1), x * self._budget, an_share
        if not self._is_coded:
            return *sent, *self._adapter.extra_outputs(actions, self._options.layout).values()
        decodable = 1 + (1 - an_share) * formulas.of_winner(slots.h, winner) * x
        return *sent, decodable.log2().where(is_used & (decodable * an_share > 1), 0.0)


def write_onnx(model: Any, options: Options, path: Path) -> None:
    graph, slots = AllocatingGraph(model, options).eval(), {0: torch.export.Dim("slots")}
    extras.require("onnxscript", "Exporting to ONNX")
    examples = tuple(torch.ones(3, *shape) for shape in graph.input_shapes.values())
    others = (tuple(slots for _ in examples[2:]),) if examples[2:] else ()
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with torch.no_grad(), warnings.catch_warnings(action="ignore"):  # they are on torch's own code
        program: Any = torch.onnx.export(
            graph,
            examples,
            input_names=list(graph.input_shapes),
            output_names=graph.output_names,
            dynamic_shapes=(slots, slots, *others),
            dynamo=True,
            opset_version=OPSET,
            optimize=False,  # it would take small constants for 0, and the margin for 1
            verbose=False,
        )
    simplify(program.model)
    stored = {"format_version": _FORMAT_VERSION, "scenario": to_json(options.scenario)}
    program.model.metadata_props["swipt_gym"] = json.dumps(stored | {"task": options.task})
    files.write_bytes(path, program.model_proto.SerializeToString())
