"""Groups × times × columns as a tensor, of low rank in each arrangement of its cells."""

from tuner.multiview.stages.tensor.stage import Tensor

__all__ = ["Tensor"]
