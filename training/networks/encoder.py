"""DINOv2, the pretrained picture encoder that the posture network builds on. It stays frozen."""

import torch
from huggingface_hub import hf_hub_download
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn import functional

PRETRAINED = "facebook/dinov2-small"
PATCH_PX = 14
WIDTH = 384
TAPS = (7, 11)  # the blocks whose output is used: the earlier one knows more of shape and direction
_HEADS = 6
_GRID = 16


class Block(nn.Module):
    """A transformer block on tokens of shape (batch, count, width)."""

    def __init__(self, width: int, heads: int, hidden: int) -> None:
        super().__init__()
        self.heads = heads
        self.norm1 = nn.LayerNorm(width, 1e-6)
        self.norm2 = nn.LayerNorm(width, 1e-6)
        self.qkv = nn.Linear(width, 3 * width)
        self.mix = nn.Linear(width, width)
        self.fc1 = nn.Linear(width, hidden)
        self.fc2 = nn.Linear(hidden, width)

    def forward(self, tokens: Tensor) -> Tensor:
        qkv = self.qkv(self.norm1(tokens))
        size = self.mix.in_features // self.heads
        parts = qkv.reshape(qkv.shape[0], -1, 3, self.heads, size).permute(2, 0, 3, 1, 4)
        queries, keys, values = parts.unbind()
        attended = ((queries * size**-0.5 @ keys.transpose(2, 3)).softmax(-1) @ values).transpose(
            1, 2
        )
        tokens = tokens + self.mix(attended.flatten(2))
        return tokens + self.fc2(functional.gelu(self.fc1(self.norm2(tokens))))


class Encoder(nn.Module):
    """From grey pictures of 0 to 1 to features of shape (batch, rows, columns, 2 * WIDTH)."""

    def __init__(self) -> None:
        super().__init__()
        weights = load_file(hf_hub_download(PRETRAINED, "model.safetensors"))
        self.blocks = nn.ModuleList(_block(weights, index) for index in range(TAPS[-1] + 1))

        # A grey picture gives every colour the same value, so ImageNet's scaling folds in here.
        mean, spread = torch.tensor([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])[..., None, None]
        kernel = weights["embeddings.patch_embeddings.projection.weight"] / spread
        bias = weights["embeddings.patch_embeddings.projection.bias"]
        self.patches = nn.Conv2d(1, WIDTH, PATCH_PX, PATCH_PX)
        self.patches.load_state_dict(
            {"weight": kernel.sum(1, keepdim=True), "bias": bias - (kernel * mean).sum((1, 2, 3))}
        )
        places = weights["embeddings.position_embeddings"]
        grid = places[:, 1:].unflatten(1, (37, 37)).permute(0, 3, 1, 2)
        self.register_buffer("places", functional.interpolate(grid, (_GRID, _GRID), mode="bicubic"))
        self.register_buffer("first", weights["embeddings.cls_token"] + places[:, :1])
        self.requires_grad_(False)

    def forward(self, pictures: Tensor) -> Tensor:
        grid = self.patches(pictures)
        grid = grid + functional.interpolate(self.places, grid.shape[2:], mode="bilinear")
        first = self.first.expand(grid.shape[0], -1, -1)
        tokens = torch.cat([first, grid.flatten(2).transpose(1, 2)], 1)
        taps = []
        for index, block in enumerate(self.blocks):
            tokens = block(tokens)
            if index in TAPS:
                taps.append(functional.layer_norm(tokens[:, 1:], (WIDTH,)))
        return torch.cat(taps, -1).reshape(grid.shape[0], grid.shape[2], grid.shape[3], -1)


def _block(weights: dict[str, Tensor], index: int) -> Block:
    """One pretrained block, with its layer scales folded into the layers before them."""
    prefix = f"encoder.layer.{index}."
    own = {name.removeprefix(prefix): each for name, each in weights.items() if prefix in name}
    state = {}
    for kind in ("weight", "bias"):
        qkv = [own[f"attention.attention.{part}.{kind}"] for part in ("query", "key", "value")]
        scale1, scale2 = (own[f"layer_scale{n}.lambda1"] for n in (1, 2))
        if kind == "weight":
            scale1 = scale1[:, None]
            scale2 = scale2[:, None]
        state |= {
            f"norm1.{kind}": own[f"norm1.{kind}"],
            f"norm2.{kind}": own[f"norm2.{kind}"],
            f"qkv.{kind}": torch.cat(qkv),
            f"mix.{kind}": scale1 * own[f"attention.output.dense.{kind}"],
            f"fc1.{kind}": own[f"mlp.fc1.{kind}"],
            f"fc2.{kind}": scale2 * own[f"mlp.fc2.{kind}"],
        }
    block = Block(WIDTH, _HEADS, 4 * WIDTH)
    block.load_state_dict(state)
    return block
