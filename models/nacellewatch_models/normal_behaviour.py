"""The normal-behaviour model: a healthy bearing's temperature from its load and surroundings."""

import torch
from torch import Tensor, nn


class NormalBehaviour(nn.Module):
    """The mean of several members, each a linear map plus one bounded hidden layer.

    Heat flow is close to linear, and beyond the training data the bounded part levels off and leaves that line.
    """

    def __init__(self, features: int, members: int, centre: float, scale: float, hidden: int = 24) -> None:
        super().__init__()
        self.centre, self.scale = centre, scale
        self.linear = nn.Parameter(torch.zeros(members, features, 1))
        self.offset = nn.Parameter(torch.zeros(members, 1, 1))
        self.inner = nn.Parameter(torch.randn(members, features, hidden) / features**0.5)
        self.inner_offset = nn.Parameter(torch.randn(members, 1, hidden) / 2)
        self.outer = nn.Parameter(torch.zeros(members, hidden, 1))

    def each(self, features: Tensor) -> Tensor:
        """Every member's prediction, in standard deviations of the temperature: (members, rows).

        Args:
            features: Standardised, (rows, features), or (members, rows, features) for a batch each.
        """
        bend = torch.tanh(features @ self.inner + self.inner_offset) @ self.outer
        return (features @ self.linear + self.offset + bend).squeeze(-1)

    def forward(self, features: Tensor) -> Tensor:
        """The members' mean, in the unit of the temperature: (rows,).

        Args:
            features: Standardised, (rows, features).
        """
        return self.centre + self.scale * self.each(features).mean(dim=0)
