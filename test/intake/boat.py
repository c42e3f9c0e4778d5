"""A small boat's samples in closed form, and what the intake alone makes of them."""

from typing import NamedTuple

import numpy as np

from marine_align.engine import new_intake
from marine_align.intake.samples import Block
from marine_align.settings import Settings

G = 9.80665
FINE = 20  # points from which each sample's mean is made
NOISE = np.repeat([np.radians(0.2) / 60.0, 60e-6 * G], 3)  # densities of a MEMS IMU
SHAPES = {
    "sine": lambda along: np.sin(np.pi * along),
    "bell": lambda along: np.sin(np.pi * along) ** 2,
    "blow": lambda along: np.minimum(along / 0.15, ((1.0 - along) / 0.85) ** 2),
    "table": lambda along: (
        np.sin(np.pi / 2.0 * np.minimum(4.0 * np.minimum(along, 1 - along), 1)) ** 2
    ),
}


class Boat:
    """It rolls 5° at 4 s, pitches, yaws and heaves."""

    def __init__(self, rate, seconds=60.0, seed=0):
        self.rate, self.rng = rate, np.random.default_rng(seed)
        self.times = (np.arange(round(seconds * rate) * FINE) + 0.5) / (rate * FINE)
        phases = 2.0 * np.pi * self.times[:, None] / [4.0, 3.1, 7.0, 3.1, 4.0, 5.0] + range(6)
        self.fine = np.sin(phases) * [0.137, 0.07, 0.03, 0.35, 0.85, 0.4] + [0, 0, 0, 0, 0, G]

    def pulse(self, channel, begins, lasts, peak, shape="sine"):
        inside = slice(*self.times.searchsorted([begins, begins + lasts]))
        self.fine[inside, channel] += peak * SHAPES[shape]((self.times[inside] - begins) / lasts)
        return self

    def slam(self, shape="sine", pitch=0.01):
        """Every 3 s, up to 4.3 g for 40 to 150 ms, with `pitch` rad/s for each m/s²."""
        for second in np.arange(5.0, self.times[-1] - 3.0, 3.0):
            late, lasts, peak = self.rng.uniform([0.0, 0.04, 1.5 * G], [1.0, 0.15, 4.3 * G])
            for channel, share in ((5, 1.0), (3, -0.2), (1, -pitch)):
                self.pulse(channel, second + late, lasts, share * peak, shape)
        return self

    def samples(self):
        means = self.fine.reshape(-1, FINE, 6).mean(1)
        return means + self.rng.normal(size=means.shape) * NOISE * np.sqrt(self.rate)


class Taken(NamedTuple):
    errors: np.ndarray  # of each sample's part of the six integrals
    variances: np.ndarray  # as stated for those
    findings: dict[str, str]


def block_of(values, rate, first=0):
    return Block((first + 1 + np.arange(len(values))) / rate, values[:, :3], values[:, 3:])


def taken(spoilt, truth, rate, settings=None):
    """Up to the first new start."""
    intake, samples, findings = new_intake(Settings.of(settings or {})), [], {}
    restarted = False
    for piece, raw, _ in intake._pieces(block_of(spoilt, rate)):
        findings |= {code: text for code, text, _ in piece.reports if text}
        restarted |= piece.restarted
        samples += [] if restarted else [one.samples for one in raw]
    values = np.concatenate([one.values for one in samples])
    variances = np.concatenate([one.doubt for one in samples])
    return Taken((values - truth[: len(values)]) / rate, variances, findings)


def flipped(values, rng, count, bits=(15,), in_a_row=1):
    """With bits of a 16-bit word flipped, where the top one is worth 36 rad/s or 328 m/s²."""
    spoilt = values.copy()
    for row, channel in rng.integers([len(values) - in_a_row, 6], size=(count, 2)):
        for k in range(in_a_row):
            top = (36.0, 328.0)[channel // 3]
            spoilt[row + k, channel] += rng.choice([-top, top]) * 2.0 ** (rng.choice(bits) - 15)
    return spoilt


def fed(values, rate, settings=None):
    """An intake whose newest sample is the last of these."""
    intake = new_intake(Settings.of(settings or {}))
    intake.feed_at_once(block_of(values, rate))
    return intake
