# Add any other argument of Lightning's Trainer with +trainer.NAME=VALUE.
_target_: lightning.pytorch.Trainer
max_epochs: 15
gradient_clip_val: 1.0
accelerator: cpu
devices: 1
num_nodes: 1
strategy: auto
enable_progress_bar: true
