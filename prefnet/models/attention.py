"""Options that attend to their rivals: one block of a Set Transformer (Lee et al., 2019)."""

import torch
from torch import Tensor, nn

from prefnet.data.batch import Batch
from prefnet.models.mlp import WIDTH, Embedding
from prefnet.models.utility import Sizes, Utility

_HEADS = 4


class Attention(Utility):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__()
        self.embedding = Embedding(sizes)
        self.attention = nn.MultiheadAttention(WIDTH, _HEADS, batch_first=True)
        self.head = nn.Sequential(nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1))

    def forward(self, batch: Batch) -> Tensor:
        hidden = self.embedding(batch)
        context = self.attention(hidden, hidden, hidden, key_padding_mask=~batch.available)[0]
        return torch.as_tensor(self.head(hidden + context)[..., 0])
