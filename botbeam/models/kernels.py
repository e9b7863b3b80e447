"""Kernels between beams."""

from collections.abc import Callable

import torch
from gpytorch.kernels import Kernel, RBFKernel
from torch import Tensor

from botbeam._core.checks import check_integer
from botbeam._core.norms import unit_rows


class BeamKernel(Kernel):
    """`k(w, w′) = (|wᴴw′| / ‖w‖‖w′‖)^(2·power)`, which ignores a beam's common phase.

    Received power is linear in `wwᴴ`, so `power=1` spans exactly the possible power patterns.
    Inputs hold a beam's real parts and then its imaginary parts, as `Codebook.points()` does.
    It sees them as they are even where there are bounds, since scaling would change the beam.

    Args:
        power: A whole number. Higher makes beams less alike.

    Example:
        >>> BeamKernel()(Codebook.dft(AntennaArray(4)).points()).to_dense().shape  # [4, 4]
    """

    unscaled_inputs = True

    def __init__(self, power: int = 1) -> None:
        super().__init__()
        self.power = check_integer("power", power)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: object) -> Tensor:
        if x1.shape[-1] % 2:
            raise ValueError(
                "BeamKernel needs a codebook with weights, as real then imaginary parts"
            )
        x1, x2 = (unit_rows(x) for x in (x1, x2))
        real, imaginary = x2.chunk(2, dim=-1)
        turned = torch.cat([-imaginary, real], dim=-1)
        parts = [(x1 * x).sum(-1) if diag else x1 @ x.mT for x in (x2, turned)]
        return (parts[0].square() + parts[1].square()) ** self.power


def paper_kernel() -> Kernel:
    """The paper's squared exponential, `exp(−‖x − x′‖² / 2)`."""
    return with_lengthscale(RBFKernel, 1.0)


def with_lengthscale(kind: Callable[[], Kernel], lengthscale: float) -> Kernel:
    """A new kernel, in float64 on the CPU."""
    with torch.device("cpu"):
        kernel = kind().double()
        kernel.lengthscale = torch.tensor(lengthscale, dtype=torch.float64, device="cpu")
    return kernel
