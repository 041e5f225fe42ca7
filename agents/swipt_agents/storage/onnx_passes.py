"""Makes an exported ONNX graph smaller, and fit for MATLAB's importer. No number changes."""

from typing import Any

OPSET = 18  # the highest that MATLAB R2024b is reported to import
_IR_VERSION = 8  # the version of the file format that came with that operator set


def _replace_cast_like(node: Any) -> None:
    """CastLike(x, y) is Cast(x) to the type of y."""
    import onnx_ir

    node.attributes["to"] = onnx_ir.AttrInt64("to", int(node.inputs[1].dtype))
    node.op_type = "Cast"
    node.resize_inputs(1)


def _replace_arg_min(node: Any) -> None:
    """ArgMin(x) is ArgMax(−x), and both take the first of equals."""
    import onnx_ir

    negative = onnx_ir.node("Neg", node.inputs)
    node.graph.insert_before(node, negative)
    node.replace_input_with(0, negative.outputs[0])
    node.op_type = "ArgMax"


def _replace_mish(node: Any) -> None:
    """Mish(x) is x·tanh(softplus(x))."""
    import onnx_ir

    softplus = onnx_ir.node("Softplus", node.inputs)
    gate = onnx_ir.node("Tanh", softplus.outputs)
    node.graph.insert_before(node, [softplus, gate])
    node.resize_inputs(2)
    node.replace_input_with(1, gate.outputs[0])
    node.op_type = "Mul"


_MISSING_IN_MATLAB = {
    "CastLike": _replace_cast_like,
    "ArgMin": _replace_arg_min,
    "Mish": _replace_mish,
}


def simplify(model: Any) -> None:
    """In place. Of onnxscript's optimiser, only the passes that keep every number are used."""
    from onnx_ir.passes import common
    from onnxscript import optimizer

    optimizer.fold_constants(model)
    common.ShapeInferencePass()(model)  # It gives every value its type, which Cast must name.
    for node in model.graph.all_nodes():
        if node.op_type in _MISSING_IN_MATLAB:
            _MISSING_IN_MATLAB[node.op_type](node)
    common.RemoveUnusedNodesPass()(model)
    common.LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0)(model)
    common.DeduplicateInitializersPass()(model)
    common.CommonSubexpressionEliminationPass()(model)
    # These are stack traces, with the exporting machine's paths, and the older format lacks them.
    graph = model.graph
    outputs = (value for node in graph.all_nodes() for value in node.outputs)
    for part in (graph, *graph.all_nodes(), *graph.inputs, *graph.initializers.values(), *outputs):
        part.metadata_props.clear()
    model.ir_version = _IR_VERSION
