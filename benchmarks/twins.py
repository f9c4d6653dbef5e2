"""PyTorch twins of jaxaad's networks, as a PyTorch user would write them. Each is built from Flax's weights."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

Weights = dict


def _parameter(values: np.ndarray) -> nn.Parameter:
    return nn.Parameter(torch.tensor(np.ascontiguousarray(values)))


def linear(weights: Weights) -> nn.Linear:
    layer = nn.Linear(*weights["kernel"].shape, bias="bias" in weights)
    layer.weight = _parameter(weights["kernel"].T)
    if "bias" in weights:
        layer.bias = _parameter(weights["bias"])
    return layer


def conv(weights: Weights, **options: int) -> nn.Conv1d:
    kernel = weights["kernel"] if weights["kernel"].ndim == 3 else weights["kernel"][None]
    taps, inputs, outputs = kernel.shape
    layer = nn.Conv1d(inputs * options.get("groups", 1), outputs, taps, bias="bias" in weights, **options)
    layer.weight = _parameter(kernel.T)
    if "bias" in weights:
        layer.bias = _parameter(weights["bias"])
    return layer


def norm(weights: Weights, epsilon: float = 1e-5, groups: int = 0) -> nn.Module:
    """A layer norm of the last axis or, with `groups`, a group norm of the second."""
    size = len(weights["scale"])
    layer = nn.GroupNorm(groups, size, epsilon) if groups else nn.LayerNorm(size, epsilon)
    layer.weight, layer.bias = _parameter(weights["scale"]), _parameter(weights["bias"])
    return layer


def numbered(weights: Weights, kind: str) -> list[Weights]:
    return [weights[f"{kind}_{n}"] for n in range(len(weights)) if f"{kind}_{n}" in weights]


def pearson(x: Tensor, y: Tensor) -> Tensor:
    return F.cosine_similarity(x - x.mean(-1, keepdim=True), y - y.mean(-1, keepdim=True), dim=-1)


class Attention(nn.Module):
    def __init__(self, weights: Weights, heads: int, dropout: float = 0.0) -> None:
        super().__init__()
        self.projections = nn.ModuleList(linear(weights[name]) for name in ("query", "key", "value"))
        self.output, self.heads, self.dropout = linear(weights["output"]), heads, dropout

    def forward(self, x: Tensor, memory: Tensor) -> Tensor:
        parts = [
            project(source).unflatten(-1, (self.heads, -1)).transpose(1, 2)
            for project, source in zip(self.projections, (x, memory, memory), strict=True)
        ]
        mixed = F.scaled_dot_product_attention(*parts, dropout_p=self.dropout * self.training)
        return self.output(mixed.transpose(1, 2).flatten(2))


class VlaaiUnit(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self.conv, self.norm = conv(weights["Conv_0"]), norm(weights["LayerNorm_0"], 1e-3)
        self.reach = self.conv.kernel_size[0] - 1

    def forward(self, x: Tensor) -> Tensor:
        return F.leaky_relu(self.norm(self.conv(x.mT).mT), 0.3)


class Vlaai(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self.spatial = linear(weights["spatial"]) if "spatial" in weights else nn.Identity()
        self.extractor = nn.ModuleList(map(VlaaiUnit, numbered(weights["extractor_0"], "_Unit")))
        self.dense = nn.ModuleList(map(linear, numbered(weights, "dense")))
        self.context, self.head = VlaaiUnit(weights["context_0"]), linear(weights["head"])

    def forward(self, eeg: Tensor) -> Tensor:
        eeg, state = self.spatial(eeg), 0
        for dense in self.dense:
            x = eeg + state
            for unit in self.extractor:
                x = F.pad(unit(x), (0, 0, 0, unit.reach))
            state = self.context(F.pad(dense(x), (0, 0, self.context.reach, 0)))
        return self.head(state)[..., 0]

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        return -pearson(self(batch["eeg"]), batch["talkers"][..., 0]).mean()


class TransformerBlock(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        first, second = weights["AttentionSublayer_0"], weights["ConvolutionSublayer_0"]
        self.norm, self.attention = norm(first["LayerNorm_0"]), Attention(first["Attention_0"], 2, 0.1)
        self.inner_norm, self.conv = norm(second["LayerNorm_0"]), conv(second["Conv_0"], padding=4)
        self.linear, self.dropout = linear(second["Dense_0"]), nn.Dropout(0.3)

    def forward(self, x: Tensor) -> Tensor:
        normed = self.norm(x)
        x = x + self.dropout(self.attention(normed, normed))
        return x + self.dropout(self.linear(F.relu(self.conv(self.inner_norm(x).mT)).mT))


class HappyQuokka(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self.pre_net, self.head = conv(weights["pre_net"], padding=3), linear(weights["head"])
        self.subject = linear(weights["SubjectEmbedding_0"]["Dense_0"])
        self.modulator: nn.Module = nn.Identity()
        self.blocks = nn.Sequential(*map(TransformerBlock, numbered(weights, "TransformerBlock")))

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        embedding = self.subject(F.one_hot(batch["subject"].long(), self.subject.in_features).float())
        x = self.pre_net(batch["eeg"].mT).mT + self.modulator(embedding)[:, None]
        output, target = self.head(self.blocks(x))[..., 0], batch["talkers"][..., 0]
        return 0.2 * F.l1_loss(output, target) - pearson(output, target).mean()


class Modulator(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        # Flax numbers a layer when it is made, and the outer one of two is made first.
        dense, norms = list(map(linear, numbered(weights, "Dense"))), list(map(norm, numbered(weights, "LayerNorm")))
        self.value = nn.Sequential(norms[0], dense[1], dense[0])
        self.feed_forward = nn.Sequential(norms[1], dense[3], nn.ReLU(), dense[2])

    def forward(self, embedding: Tensor) -> Tensor:
        mixed = self.value(embedding) + embedding
        return mixed + self.feed_forward(mixed)


def _real_form(modes: Tensor) -> Tensor:
    real, imaginary = torch.diag_embed(modes.real), torch.diag_embed(modes.imag)
    return torch.cat([torch.cat([real, -imaginary], 2), torch.cat([imaginary, real], 2)], 1)


class S4Block(nn.Module):
    """The kernel comes from matrix powers, as in jaxaad."""

    def __init__(self, weights: Weights, norm_weights: Weights) -> None:
        super().__init__()
        self.system = nn.ParameterDict({name: _parameter(value) for name, value in weights["StateSpace_0"].items()})
        self.norm, self.linear, self.dropout = norm(norm_weights), linear(weights["Dense_0"]), nn.Dropout(0.3)

    def kernel(self, length: int) -> Tensor:
        system = self.system
        step, P = system["ssm_log_step"].exp(), system["ssm_P"][..., None]
        inverse = _real_form(
            1 / (1 - step / 2 * torch.complex(-system["ssm_log_damping"].exp(), system["ssm_frequency"]))
        )
        right = P.mT @ inverse
        inverse = inverse - (inverse @ P) * right / (1 / step[..., None] + right @ P)
        A = 2 * inverse - torch.eye(inverse.shape[1])
        columns, rows = step[..., None] * (inverse @ system["ssm_B"][..., None]), 2 * system["C"]
        while columns.shape[-1] ** 2 < length:
            columns, A = torch.cat([columns, A @ columns], -1), A @ A
        while rows.shape[1] * columns.shape[-1] < 2 * length:
            rows, A = torch.cat([rows, rows @ A], 1), A @ A
        both = F.pad((rows @ columns).unflatten(1, (-1, 2)).transpose(1, 2).flatten(2)[..., :length], (0, length))
        return both[:, 0] + both[:, 1].flip(-1)

    def forward(self, x: Tensor) -> Tensor:
        u, length = self.norm(x), x.shape[1]
        y = torch.fft.irfft(torch.fft.rfft(u.mT, 2 * length) * torch.fft.rfft(self.kernel(length)))[..., :length].mT
        return x + self.dropout(F.glu(self.linear(F.gelu(y + self.system["D"] * u))))


class UNetItems(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        pairs = zip(numbered(weights, "GroupNorm"), numbered(weights, "Conv"), strict=True)
        halves = [nn.Sequential(norm(a, groups=8), nn.SiLU(), conv(b, padding=1)) for a, b in pairs]
        self.items = nn.ModuleList(nn.Sequential(*halves[n : n + 2]) for n in range(0, len(halves), 2))

    def forward(self, x: Tensor) -> Tensor:
        for item in self.items:
            x = x + item(x)
        return x


class UNet(nn.Module):
    factors = (1, 2, 2)

    def __init__(self, weights: Weights) -> None:
        super().__init__()
        dense = numbered(weights, "Dense")
        self.down = nn.ModuleList(
            conv(layer | {"kernel": layer["kernel"].reshape(factor, -1, len(layer["bias"]))}, stride=factor)
            for layer, factor in zip(dense, self.factors, strict=False)
        )
        self.items = nn.ModuleList(map(UNetItems, numbered(weights, "_Items")))
        self.up = nn.ModuleList(conv(layer, padding=1) for layer in numbered(weights, "Conv"))
        self.join = nn.ModuleList(map(conv, dense[3:]))

    def forward(self, x: Tensor) -> Tensor:
        x, skipped = x.mT, []
        for down, items in zip(self.down, self.items, strict=False):
            skipped.append(x)
            x = items(down(x))
        for items, up, join, factor in zip(self.items[3:], self.up, self.join, self.factors[::-1], strict=True):
            x = join(torch.cat([skipped.pop() / math.sqrt(2), up(items(x).repeat_interleave(factor, 2))], 1))
        return x.mT


class S4UNet(HappyQuokka):
    def __init__(self, weights: Weights) -> None:
        super().__init__(weights)
        self.modulator = Modulator(weights["Modulator_0"])
        blocks = map(S4Block, numbered(weights, "S4"), numbered(weights, "LayerNorm"))
        self.blocks = nn.Sequential(*blocks, UNet(weights["UNet_0"]))


class TcnBlock(nn.Module):
    def __init__(self, weights: Weights, dilation: int) -> None:
        super().__init__()
        taps, _, inner = weights["Conv_0"]["kernel"].shape
        depthwise = conv(weights["Conv_0"], dilation=dilation, padding=(taps - 1) * dilation // 2, groups=inner)
        first, second = (norm(layer, 1e-8, groups=1) for layer in numbered(weights, "LayerNorm"))
        layers = [conv(weights["Dense_0"]), nn.PReLU(), first, depthwise, nn.PReLU(), second, conv(weights["Dense_1"])]
        self.layers = nn.Sequential(*layers)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.layers(x)


class NeuroSpexPlus(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        eeg, envelope, bank = weights["eeg_encoder"], weights["envelope_decoder"], weights["FilterBank_0"]
        self.eeg_conv = conv(eeg["Conv_0"], padding=1)
        self.eeg_attention = nn.ModuleList(Attention(layer, 1) for layer in numbered(eeg, "Attention"))
        self.eeg_norms = nn.ModuleList(norm(layer, 1e-6) for layer in numbered(eeg, "LayerNorm"))
        self.eeg_blocks = nn.ModuleList(TcnBlock(layer, 2) for layer in numbered(eeg, "TcnBlock"))
        self.envelope_convs = nn.ModuleList(map(conv, numbered(envelope, "Conv")))
        self.envelope_norms = nn.ModuleList(map(norm, numbered(envelope, "LayerNorm")))
        self.envelope_dense = nn.ModuleList(map(linear, numbered(envelope, "Dense")))
        self.encoder = conv(bank["encoder"] | {"kernel": bank["encoder"]["kernel"][:, None]}, stride=10)
        self.decoder, self.mask = linear(bank["decoder"]), conv(weights["mask"])
        self.norms = nn.ModuleList(map(norm, numbered(weights, "LayerNorm")))
        self.dense = nn.ModuleList(map(linear, numbered(weights, "Dense")))
        self.attention = nn.ModuleList(Attention(layer, 2) for layer in numbered(weights, "Attention"))
        blocks = [TcnBlock(layer, 2 ** (n % 4)) for n, layer in enumerate(numbered(weights, "TcnBlock"))]
        self.stacks = nn.ModuleList(nn.Sequential(*blocks[n : n + 4]) for n in range(0, len(blocks), 4))

    def envelope(self, y: Tensor) -> Tensor:
        convs, norms, dense = self.envelope_convs, self.envelope_norms, self.envelope_dense
        y = dense[0](norms[0](F.leaky_relu(convs[0](F.pad(y, (0, 7))).mT)))
        return dense[1](F.leaky_relu(norms[1](convs[1](F.pad(y.mT, (31, 0))).mT)))[..., 0]

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        y, mixture = self.eeg_conv(batch["eeg"].mT), batch["mixture"]
        for attention, own_norm, block in zip(self.eeg_attention, self.eeg_norms, self.eeg_blocks, strict=True):
            y = block(own_norm(y.mT + attention(y.mT, y.mT)).mT)
        encoded = F.relu(self.encoder((mixture / mixture.square().mean(1, keepdim=True).sqrt())[:, None]))
        cue, x = F.interpolate(y, encoded.shape[2], mode="linear").mT, self.dense[0](self.norms[0](encoded.mT))
        for attention, own_norm, join, stack in zip(
            self.attention, self.norms[1:], self.dense[1:], self.stacks, strict=True
        ):
            x = stack(join(torch.cat([x, own_norm(cue + attention(cue, x)), cue], -1)).mT).mT
        frames = self.decoder((encoded * F.relu(self.mask(x.mT))).mT)
        speech = F.fold(frames.mT, (1, mixture.shape[1]), (1, 20), stride=(1, 10))[:, 0, 0]
        explained = pearson(speech, batch["sources"][..., 0]).square()
        si_sdr = 10 * torch.log10((explained + 1e-8) / (1 - explained + 1e-8))
        return -(si_sdr + 0.6 * pearson(self.envelope(y), batch["talkers"][..., 0])).mean()


TWINS = {"vlaai": Vlaai, "happyquokka": HappyQuokka, "s4-unet": S4UNet, "neurospex-plus": NeuroSpexPlus}
