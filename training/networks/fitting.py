"""The optimiser that both halves of the posture network are trained with."""

import torch
from torch import Tensor, nn


class Steps:
    """AdamW, at a rate that warms up, holds, and falls to zero at the last of `count` steps."""

    def __init__(self, network: nn.Module, count: int, *, rate: float, decay: float) -> None:
        self._learned = [weight for weight in network.parameters() if weight.requires_grad]
        self._optimiser = torch.optim.AdamW(
            self._learned, rate, betas=(0.9, 0.98), weight_decay=decay, fused=True
        )
        self._schedule = torch.optim.lr_scheduler.LambdaLR(
            self._optimiser, lambda step: min((step + 1) / 100, 1, max(1.5 * (1 - step / count), 0))
        )

    def take(self, loss: Tensor) -> None:
        self._optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(self._learned, 3, foreach=True)
        self._optimiser.step()
        self._schedule.step()
