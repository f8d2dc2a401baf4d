# The error of the prediction, before each sample corrects it.
_target_: eqf_torch.training.StateError
kind: rms
scale: 1.0
predicted: true
