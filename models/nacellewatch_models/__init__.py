"""Network definitions, their ONNX export, and the demo turbine's bundle."""
