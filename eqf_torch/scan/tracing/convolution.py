"""A convolution as a matrix product, for which PyTorch has no decomposition."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor


def convolution(
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None,
    stride: Sequence[int],
    padding: Sequence[int],
    dilation: Sequence[int],
    transposed: bool,
    output_padding: Sequence[int],
    groups: int,
) -> Any:
    if transposed:
        return NotImplemented
    kernel = weight.shape[2:]
    stride, padding, dilation = (
        list(each) * (len(kernel) // len(each)) for each in (stride, padding, dilation)
    )
    x = torch.constant_pad_nd(x, [side for size in reversed(padding) for side in (size, size)])
    for axis, (size, step, gap) in enumerate(zip(kernel, stride, dilation, strict=True), 2):
        x = x.unfold(axis, (size - 1) * gap + 1, step)[..., ::gap]
    count, places = len(x), x.shape[2 : 2 + len(kernel)]
    patches = x.reshape(count, groups, -1, math.prod(places), math.prod(kernel)).permute(1, 0, 3, 2, 4)
    each = zip(patches, weight.reshape(groups, len(weight) // groups, -1), strict=True)
    result = torch.cat([patch.reshape(-1, own.shape[1]) @ own.mT for patch, own in each], 1)
    result = result if bias is None else result + bias
    return result.reshape(count, -1, len(weight)).mT.reshape(count, -1, *places).contiguous()
