"""The inputs of the stored models, and how their results are read. Recording a release and testing it share these."""

import torch

import qdwt


def image(*shape):
    """A seeded picture with an edge and noise, from integers, so that it is the same on every platform."""
    count = torch.Size(shape).numel()
    noise = (torch.arange(count) ** 2 * 7919 % 1009 / 1009).reshape(shape)
    edge = torch.arange(shape[-2])[:, None] > torch.arange(shape[-1]) / 2
    return 0.2 + 0.4 * edge + 0.2 * noise


def results(name, model):
    """What the stored model of this name gives, as real vectors."""
    x = image(1, 3, 16, 24)
    if isinstance(model, qdwt.Denoiser):
        x, counts = image(1, 3, 40, 48), (30 * image(40, 48) ** 4).round()
        outputs = [model(x, 0.06), model(x), model(x[0, 0], 0.06), model(x[0, 0]), model(counts)]
    elif isinstance(model, (qdwt.nn.WaveletLoss, qdwt.nn.MagnitudeLoss)):
        outputs = [model(x, x.flip(-1))]
    elif isinstance(model, qdwt.WaveletPrior):
        outputs = [model(x), model.prox(x, gamma=0.05)]
    elif isinstance(model, torch.nn.Sequential):
        outputs = [model[0](x), model(x)]
    else:
        outputs = [model(x)]
    vectors = [y.flatten().flatten().detach() for y in outputs]
    return {f"{name}.{i}": torch.view_as_real(y).flatten() if y.is_complex() else y for i, y in enumerate(vectors)}
