from flax import nnx

import apnealab


class Trunk(nnx.Module):
    def __init__(self, signals, filters, depth, rngs):
        self.entry = nnx.Conv(signals, filters, kernel_size=5, strides=5, rngs=rngs)
        self.blocks = nnx.List(nnx.Conv(filters, filters, 3, kernel_dilation=2**at, rngs=rngs) for at in range(depth))

    def __call__(self, windows):
        x = self.entry(windows)
        for block in self.blocks:
            x = x + nnx.relu(block(x))
        return x.mean(axis=1)


class Design(apnealab.NetworkDesign):
    filters: int
    depth: int

    def prepare(self, windows, inputs):
        return (windows - windows.mean(axis=-1, keepdims=True)) / 3

    def build(self, inputs, rng):
        trunk = Trunk(len(inputs.signals), self.filters, self.depth, nnx.Rngs(int(rng.integers(2**31))))
        return apnealab.Network.around(trunk, features=self.filters, rng=rng)
