"""The proof of a bound, and its JSON form."""

import json
import sys
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

from swipt_gym.migration import upgraded_certificate
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

FORMAT_VERSION = 2
MAX_CHARACTERS = 64 * 2**20
HIGHEST_LOSS = 40.0  # of a splitting receiver, at which it harvests all but a rounding error
MOST_SPLITTING = 10  # receivers. A box of their splits has 2^K corners.
_LARGEST = sys.float_info.max
_LARGEST_COUNT = 2**31
_OPTIONAL = ("root", "power_terms")  # fields that the JSON form leaves out where they are None


class PowerSplit(NamedTuple):
    """The first branch has at most this power on the subcarrier, and the second more."""

    subcarrier: int
    threshold_w: float


class ReceivedSplit(NamedTuple):
    """The first branch has at most this power arrive at the ER, and the second more."""

    er: int
    received_w: float


class CountSplit(NamedTuple):
    """The first branch has Σ coefficient·[power > threshold] ≤ limit, the second ≥ limit + 1."""

    subcarriers: tuple[int, ...]
    thresholds_w: tuple[float, ...]
    coefficients: tuple[int, ...]
    limit: int


class Leaf(NamedTuple):
    """Prices at which the Lagrange dual of one branch is no higher than the claimed bound."""

    budget_price: float  # per watt sent
    er_prices: tuple[float, ...]  # per watt that arrives
    count_prices: tuple[float, ...]  # one for each `CountSplit` on the way from the root


class IrSplit(NamedTuple):
    """The first branch serves this IR on the subcarrier, or none. The second does not serve it."""

    subcarrier: int
    ir: int


class SnrSplit(NamedTuple):
    """The first branch gives the subcarrier's IR at most this SNR, and the second more."""

    subcarrier: int
    snr: float


class ServedSplit(NamedTuple):
    """In the first branch at most `limit` of the subcarriers serve these IRs above the SNR."""

    subcarriers: tuple[int, ...]
    irs: tuple[int, ...]
    snr: float
    limit: int

    @property
    def is_count(self) -> bool:
        """A count has a price in each leaf below it. Any other simply limits one subcarrier."""
        return len(self.subcarriers) != 1 or self.limit != 0


class Arc(NamedTuple):
    """The peak's price where a subcarrier serves the IR, from this SNR up to the next arc's."""

    subcarrier: int
    ir: int
    snr: float
    peak_price: float


class BeamLeaf(NamedTuple):
    """A `Leaf` for several antennas. Its tree has splits on IRs, SNRs and received powers."""

    budget_price: float
    er_prices: tuple[float, ...]
    peak_prices: tuple[float, ...]  # per watt sent, one for each subcarrier
    arcs: tuple[Arc, ...]
    count_prices: tuple[float, ...]


class LossSplit(NamedTuple):
    """In the first branch a splitting receiver's SNR is at least e^−loss of that with no split."""

    receiver: int
    loss: float


class SplitLeaf(NamedTuple):
    """A `Leaf` for splitting receivers. Its tree has splits on losses, powers and the harvesters'
    inputs."""

    budget_price: float
    er_prices: tuple[float, ...]  # per watt that arrives at the antenna
    loss_prices: tuple[float, ...]


AnyLeaf = Leaf | BeamLeaf | SplitLeaf
BeamSplit = ServedSplit | IrSplit | SnrSplit  # only certificates of version 1 have the last two
Node = PowerSplit | ReceivedSplit | CountSplit | BeamSplit | LossSplit | AnyLeaf
_KINDS: dict[frozenset[str], Any] = {frozenset(kind._fields): kind for kind in get_args(Node)}


def _index(name: str, value: Any) -> int:
    return checks.integer(name, value, 0, _LARGEST_COUNT)


def _whole(name: str, value: Any) -> int:
    return checks.integer(name, value, -_LARGEST_COUNT, _LARGEST_COUNT)


def _price(name: str, value: Any) -> float:
    return checks.number(name, value, 0.0, _LARGEST)


def _threshold(name: str, value: Any) -> float:
    return checks.number(name, value, sys.float_info.min, _LARGEST)


def _each(check: Any) -> Any:
    def check_all(name: str, values: Any) -> tuple[Any, ...]:
        if not isinstance(values, list | tuple):
            raise InputError(f"{name} must be a list, got {checks.shown(values)}.")
        return tuple(check(name, value) for value in values)

    return check_all


def _arc(name: str, value: Any) -> Arc:
    if not isinstance(value, list | tuple) or len(value) != len(Arc._fields):
        raise InputError(f"Each of the {name} must list its {', '.join(Arc._fields)}.")
    subcarrier, ir, snr, price = value
    return Arc(
        _index(name, subcarrier), _index(name, ir), _threshold(name, snr), _price(name, price)
    )


_FIELD_CHECKS = {
    "arcs": _each(_arc),
    "subcarrier": _index,
    "threshold_w": _threshold,
    "er": _index,
    "received_w": _threshold,
    "subcarriers": _each(_index),
    "thresholds_w": _each(_threshold),
    "coefficients": _each(_whole),
    "limit": _whole,
    "budget_price": _price,
    "er_prices": _each(_price),
    "count_prices": _each(_price),
    "ir": _index,
    "irs": _each(_index),
    "snr": _threshold,
    "peak_prices": _each(_price),
    "receiver": _index,
    "loss": _threshold,
    "loss_prices": _each(_price),
}


def _checked_node(name: str, node: Any) -> Node:
    fields = checks.table(name, node._asdict() if isinstance(node, Node) else node)
    if (kind := _KINDS.get(frozenset(fields))) is None:
        raise InputError(f"No kind of node has the fields {checks.shown(sorted(fields))}.")
    checked: Node = kind(**{key: _FIELD_CHECKS[key](key, value) for key, value in fields.items()})
    if isinstance(checked, CountSplit) and len({len(part) for part in checked[:3]}) > 1:
        raise InputError("A count needs one threshold and one coefficient for each subcarrier.")
    if isinstance(checked, CountSplit | ServedSplit) and len({*checked[0]}) < len(checked[0]):
        raise InputError("A count names a subcarrier twice.")
    return checked


def _check_whole_tree(nodes: tuple[Node, ...]) -> None:
    open_branches = 1
    for node in nodes:
        if not open_branches:
            raise InputError("Some nodes lie beyond the end of the tree.")
        open_branches += -1 if isinstance(node, AnyLeaf) else 1
    if open_branches:
        raise InputError(f"The tree has no leaf for {open_branches} of its branches.")


@dataclass(frozen=True, kw_only=True, repr=False)
class Certificate:
    """A search tree that `verify` checks. It holds no gains, and so needs its `Problem`.

    Attributes:
        objective: "rate", with every demand met, "reward" or "efficiency".
        upper_bound: the bound that is claimed for that objective.
        an_share: None, or the fixed α that the claim is limited to.
        assignment: None, or the fixed IRs that the claim is limited to.
        er_weights: None, or the proof of a second claim: that no allocation meets the demands.
        nodes: each split is followed by its first branch, and then by its second.
        root: where the tree has splits, the leaf that proves `Solution.dual_bound` without them.
            `swipt-gym verify` checks it.
        power_terms: only for the efficiency: the `power_cost` at which the nodes bound the reward,
            the `circuit_power_w` and the `amplifier_efficiency`.

    Examples:
        >>> problem = Scenario.preset("small").sample(1, seed=1)[0]
        >>> text = solve(problem, certificate=True).certificate.to_json()
        >>> Certificate.from_json(text).objective
        'rate'
    """

    objective: str
    upper_bound: float
    an_share: float | None
    assignment: tuple[int, ...] | None
    er_weights: tuple[float, ...] | None
    nodes: tuple[Node, ...]
    root: AnyLeaf | None = None
    power_terms: tuple[float, float, float] | None = None

    def __post_init__(self) -> None:
        def normalise(check: Any, name: str, *allowed: Any) -> None:
            object.__setattr__(self, name, check(name, getattr(self, name), *allowed))

        normalise(checks.one_of, "objective", ("rate", "reward", "efficiency"))
        if self.power_terms is not None:
            normalise(_each(_price), "power_terms")
        is_whole = len(self.power_terms or ()) == 3 and min((self.power_terms or ())[1:]) > 0
        if (
            is_whole != (self.objective == "efficiency")
            or (self.power_terms is not None) > is_whole
        ):
            raise InputError("The efficiency, and no other objective, needs three power_terms.")
        normalise(checks.number, "upper_bound", -_LARGEST, _LARGEST)
        if self.an_share is not None:
            normalise(checks.number, "an_share", 0.0, 1.0)
        if self.assignment is not None:
            normalise(_each(_whole), "assignment")
        if self.er_weights is not None:
            normalise(_each(_price), "er_weights")
        normalise(_each(_checked_node), "nodes")
        _check_whole_tree(self.nodes)
        if self.root is not None:
            normalise(_checked_node, "root")
            _check_whole_tree((self.root,))
            if len(self.nodes) == 1:  # which is the root itself
                object.__setattr__(self, "root", None)

    def to_json(self) -> str:
        """One line of text, with every number exact."""
        nodes = [node._asdict() for node in self.nodes]
        fields = {"format_version": FORMAT_VERSION, **vars(self), "nodes": nodes}
        fields["root"] = self.root and self.root._asdict()
        for name in _OPTIONAL:
            if fields[name] is None:
                del fields[name]
        return json.dumps(fields, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str | bytes) -> "Certificate":
        """Read what `to_json` wrote, up to 64 MiB. This checks its form, and `verify` its truth."""
        with checks.prefixed("This is no certificate: "):
            fields = read_json_table(text)
            checks.format_version(fields.get("format_version"), FORMAT_VERSION)
            fields = upgraded_certificate(fields)
            del fields["format_version"]
            if odd := {*fields, *_OPTIONAL} ^ cls.__dataclass_fields__.keys():
                raise InputError(f"the fields {checks.shown(sorted(odd))} are missing or unknown.")
            return cls(**fields)

    def __repr__(self) -> str:
        return f"<Certificate: {self.objective} <= {self.upper_bound:.6g}, {len(self.nodes)} nodes>"


def read_json_table(text: Any) -> dict[str, Any]:
    if not isinstance(text, str | bytes):
        raise InputError(f"it must be JSON text, got {checks.shown(text)}.")
    checks.integer("its length", len(text), 0, MAX_CHARACTERS)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"its JSON is damaged or too deeply nested ({error}).") from None
    return checks.table("it", content)
