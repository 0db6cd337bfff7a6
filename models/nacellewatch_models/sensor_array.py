"""The residual CNN that refines the linear prediction of an array's hidden sensors."""

import torch
from torch import Tensor, nn

_CHANNELS = 12
_BLOCKS = 2
_LOADS = 48


class _ResidualBlock(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Conv1d(_CHANNELS, _CHANNELS, 3, padding=1)
        self.second = nn.Conv1d(_CHANNELS, _CHANNELS, 1)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.second(torch.relu(self.first(features)))


class ArrayNet(nn.Module):
    """From rows x (time slots and a mask) x sensors to a correction of each sensor, between -1 and 1.

    Convolutions see a sensor's neighbours in the list. A dense layer sees all, since the list need not follow
    the blade, and gives each sensor weights of its own.
    """

    def __init__(self, sensors: int, sizes: Tensor) -> None:
        """Build a network whose correction starts at zero.

        Args:
            sensors: How many the array has.
            sizes: The usual size of each input, shape (inputs,): changes between slots may be a hundredth of the
                readings.
        """
        super().__init__()
        inputs = len(sizes)
        self.scale = nn.Parameter(1 / sizes[:, None], requires_grad=False)
        self.direct = nn.Linear(inputs * sensors, sensors, bias=False)
        nn.init.zeros_(self.direct.weight)
        self.stem = nn.Conv1d(inputs, _CHANNELS, 3, padding=1)
        self.place = nn.Parameter(torch.zeros(_CHANNELS, sensors))
        self.blocks = nn.Sequential(*(_ResidualBlock() for _ in range(_BLOCKS)))
        self.local = nn.Parameter(torch.zeros(_CHANNELS, sensors))
        self.loads = nn.Sequential(nn.Linear(inputs * sensors, _LOADS), nn.SiLU(), nn.Linear(_LOADS, _LOADS), nn.SiLU())
        self.head = nn.Linear(_LOADS, sensors)
        nn.init.zeros_(self.head.weight)  # Untrained, it leaves the linear prediction as it is.
        nn.init.zeros_(self.head.bias)

    def forward(self, slots: Tensor) -> Tensor:
        """The correction, rows x sensors, as a share of the linear path's error quantile.

        Args:
            slots: Rows x inputs x sensors, in standard deviations.
        """
        slots = (slots * self.scale).clamp(-8, 8)
        features, flat = torch.relu(self.blocks(self.stem(slots) + self.place)), slots.flatten(1)
        return torch.tanh((features * self.local).sum(dim=1) + self.head(self.loads(flat)) + self.direct(flat))
