"""Learn a filter: `python train.py [overrides]`. It is the same program as `eqf-train`."""

from eqf_torch.cli.train import main

if __name__ == "__main__":
    main()
