checkpoint: null  # model.pt, or the run folder that holds it
module: null  # for a network of your own, its architecture: module._target_=mylab.Net
output: null  # FILE.pt2 or FILE.onnx
