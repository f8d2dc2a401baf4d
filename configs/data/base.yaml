# The keys that all data configs share. The others build on this one.
_target_: eqf_torch.training.RecordingData
split:
  _target_: eqf_torch.training.Split
  validation: 0.2   # a share, or a list of names
  test: 0.2
  folds: null       # cross-validation: the test part is fold number `fold` of `folds`
  fold: 0
  in_time: null     # cut each recording in three; by default only if there are too few
  seed: 0
batch_size: 16      # over all processes
window: null        # seconds; null trains on whole recordings
warmup: 0.0         # seconds before each window that are filtered but not scored
carry: false        # in place of a warm-up, carry the belief from one window to the next
from_truth: null    # start each window from the truth, perturbed by this standard deviation
repeats: 1          # passes over the training recordings in an epoch
augment: null       # a function of a training recording and a random.Random, applied on each pass
