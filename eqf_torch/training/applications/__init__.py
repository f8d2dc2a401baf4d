"""The losses, metrics and data of one application each. Configs name them, and nothing else in training does.

| File | Its model | Its reporter |
|---|---|---|
| `attitude.py` | `systems/attitude/` | `reports/attitude/` |
| `navigation.py` | `models/navigator.py` | `reports/navigator.py` |
| `visual.py` | `models/vision/` | `reports/visual.py` |
"""
