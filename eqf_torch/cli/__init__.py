"""The commands. They know no system by name: each system's `reporter` says what is special to it."""

from ..moved import moved

moved(__name__, {"train_sweep": "train.sweep"})
