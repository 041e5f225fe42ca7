"""What MATLAB can import of ONNX."""

import onnx

# MATLAB's ONNX converter translates each of these. Look there before you add one.
OPERATORS = """
Abs Add And ArgMax Cast Ceil Clip Concat Constant ConstantOfShape Cos CumSum Div Elu Equal Erf Exp
Expand Flatten Floor Gather GatherElements GatherND Gemm Greater GreaterOrEqual Identity
LayerNormalization Less LessOrEqual Log MatMul Max Min Mod Mul Neg Not OneHot Or Pad Pow Range
Reciprocal ReduceL2 ReduceLogSumExp ReduceMax ReduceMean ReduceMin ReduceProd ReduceSum Relu
Reshape Round ScatterElements ScatterND Shape Sigmoid Sign Sin Slice Softmax Softplus Split Sqrt
Squeeze Sub Tanh Tile TopK Transpose Unsqueeze Where
"""


def check_fits_matlab(path):
    onnx.checker.check_model(model := onnx.load(path))
    assert [(one.domain, one.version) for one in model.opset_import] == [("", 18)]
    assert model.ir_version == 8
    assert {node.op_type for node in model.graph.node} - set(OPERATORS.split()) == set()
