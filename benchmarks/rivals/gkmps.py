"""Vector sums by correlated noise, with one instance of real summation for each key.

Ghazi, Kumar, Manurangsi, Pagh and Sinha, ICML 2021 (arXiv 2109.13158). Messages are small integers.
Noise messages of +1 and of -1 add up to a discrete Laplace variable, and groups of messages that
sum to zero hide the inputs. Each kind of group comes a negative binomial number of times.
Luo, Wang and Yi add two things: steps of sqrt(n / B) in place of sqrt(n), and zeroing.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks.crowds import Crowd, Floats

_GAMMA = 0.9  # The part of epsilon that pays for hiding, as in the experiments of both papers.
_ROUNDINGS = 16


class _Noise(NamedTuple):
    """A group of messages, and the law NB(shape, e^-decay) of its number over all users."""

    group: tuple[int, ...]
    shape: float
    decay: float

    @property
    def messages(self) -> float:
        return len(self.group) * self.shape / math.expm1(self.decay)


@dataclass(frozen=True)
class Gkmps:
    users: int
    size: int
    epsilon: float
    delta: float

    @property
    def steps(self) -> int:
        """Weights are rounded to this many steps: the papers' Delta."""
        return math.ceil(math.sqrt(self.users / self.size))

    @property
    def _central_decay(self) -> float:
        # A user who changes touches two keys, so each key has half of epsilon and of delta.
        return (1 - _GAMMA) * self.epsilon / 2 / self.steps

    @property
    def _noises(self) -> list[_Noise]:
        steps, epsilon, delta = self.steps, min(1, _GAMMA * self.epsilon / 2) / 2, self.delta / 4
        groups: list[tuple[int, ...]] = [(1, -1)]
        for top in range(2, steps + 1):
            groups += [(sign * top, -sign * (top // 2), sign * (-top // 2)) for sign in (1, -1)]
        reach = steps * math.ceil(1 + math.log2(steps))
        shape = 3 * (1 + math.log(len(groups) / delta))
        return [
            _Noise((1,), 1, self._central_decay),
            _Noise((-1,), 1, self._central_decay),
            _Noise((1, -1), 3 * (1 + math.log(1 / delta)), 0.2 * epsilon / steps),
            *(_Noise(g, shape, 0.1 * epsilon / math.ceil(reach / abs(g[0]))) for g in groups),
        ]

    @property
    def messages_per_user(self) -> float:
        """Counting one real message, although a weight that rounds to zero is not sent."""
        return 1 + self.size * sum(noise.messages for noise in self._noises) / self.users

    @property
    def _zero_below(self) -> int:
        """In steps: the noise's scale times ln B, about its maximum over the domain."""
        return math.ceil(math.log(self.size) / self._central_decay)

    def zeroed(self, estimates: Floats) -> Floats:
        return np.where(np.rint(estimates * self.steps) >= self._zero_below, estimates, 0.0)

    def _rounded(self, crowd: Crowd, generator: np.random.Generator) -> Floats:
        return np.floor(crowd.weights * self.steps + generator.random(crowd.users))

    def run(self, crowd: Crowd, generator: np.random.Generator) -> tuple[Floats, int]:
        """Every user draws their own messages. Returns all estimates, and how many were sent."""
        # The shuffled messages, as the number of each value for each key.
        received = np.zeros((self.size, 2 * self.steps + 1), np.int64)
        rounded = self._rounded(crowd, generator).astype(np.int64)
        np.add.at(received, (crowd.keys, self.steps + rounded), rounded > 0)
        for group, shape, decay in self._noises:
            users_own = shape / self.users, -math.expm1(-decay), (self.users, self.size)
            copies = generator.negative_binomial(*users_own).sum(axis=0)
            for value in group:
                received[:, self.steps + value] += copies
        values = np.arange(-self.steps, self.steps + 1)
        return received @ values / self.steps, int(received.sum())

    def computed_errors(self, crowd: Crowd, generator: np.random.Generator) -> tuple[float, float]:
        """Expected summed squared errors, plain and with zeroing, for which no message is drawn.

        The noise is summed over its law, and the rounding adds its variance. Only the effect of
        rounding on which keys are zeroed is a mean over draws.
        """
        ratio, threshold = math.exp(-self._central_decay), self._zero_below
        reach = math.ceil(threshold + 50 / self._central_decay)
        noise = np.arange(reach, -reach - 1, -1)
        chances = (1 - ratio) / (1 + ratio) * ratio ** np.abs(noise)
        # Column i has the moments of the noise over the outcomes of at least reach - i.
        moments = np.cumsum([chances * noise**power for power in range(3)], axis=1)
        places, truths = np.searchsorted(crowd.held, crowd.keys), crowd.totals * self.steps

        def beyond_rounding() -> float:
            sums = np.bincount(places, self._rounded(crowd, generator)).astype(np.int64)
            kept, first, second = moments[:, np.minimum(reach - threshold + sums, 2 * reach)]
            off = sums - truths
            return float(np.sum(second + 2 * off * first + (1 - kept) * (truths**2 - off**2)))

        fractions = crowd.weights * self.steps % 1
        rounding = fractions @ (1 - fractions)
        plain = rounding + self.size * moments[2, -1]
        empty = (self.size - len(crowd.held)) * moments[2, reach - threshold]
        zeroed = rounding + empty + np.mean([beyond_rounding() for _ in range(_ROUNDINGS)])
        return float(plain) / self.steps**2, float(zeroed) / self.steps**2
