from collections.abc import Callable, Mapping

from torch import Tensor

Tensors = Mapping[str, Tensor]
Step = Callable[[Tensors, Tensors, Tensors], tuple[Tensors, Tensors]]
