"""From the messages that match a node of one frequency channel to an unbiased count."""

import math

import numpy as np
from numpy.typing import NDArray

from shuffledp import noise
from shuffledp.channels import DirectChannel, FrequencyChannel, HashedChannel
from shuffledp.domains import Codes
from shuffledp.hashing import Words
from shuffledp_analyzer import kernels
from shuffledp_analyzer.answers.estimates import Estimates, Floats
from shuffledp_analyzer.runner import load_block
from shuffledp_analyzer.tally import Tally

Matches = NDArray[np.signedinteger]

_SURE_DEVIATIONS = 5
_BLOCKS_PER_SWEEP = 4  # Messages are cheaper to sweep together, but take memory.


def _sweep_blocks(prime: int, bins: int, keys: int, *blocks: NDArray[np.uint32]) -> Matches:
    return kernels.sweep(np.concatenate(blocks, axis=1), prime, bins, keys).view(np.int32)


def _blanket_bounds(tally: Tally, index: int) -> tuple[float, float, float]:
    """The least, the likely and the most blanket among a channel's valid messages."""
    plan, summary = tally.plan, tally.summary
    valid, real = summary.messages[index], summary.reports * plan.keys_per_user
    least = max(valid - real, 0)
    if not summary.dropped:
        return least, least, least
    # Nobody knows how many dropped messages were real. The shuffler's own are all valid.
    share = plan.channels[index].blanket / plan.blanket
    top_up = share * plan.top_up(summary.reports)
    from_clients = share * plan.blanket_per_report * summary.reports
    planned = top_up + from_clients
    low = min(valid, max(least, top_up - _SURE_DEVIATIONS * math.sqrt(top_up)))
    high = min(valid, valid - real + summary.dropped, planned + _SURE_DEVIATIONS * planned**0.5)
    high = max(low, high)
    surviving = (valid - top_up) / max(real + from_clients, 1)
    return low, min(max(top_up + surviving * from_clients, low), high), high


class Counter:
    def __init__(self, tally: Tally, channel: FrequencyChannel, index: int) -> None:
        self.channel = channel
        self.nodes = channel.nodes(tally.plan.domain)
        self._tally = tally
        self._blocks = tally.blocks.get((index, 0), [])
        least, self._blanket, most = _blanket_bounds(tally, index)
        self._real = tally.summary.messages[index] - self._blanket
        self._collision = noise.collisions(channel)
        # What one message adds to the noise by being blanket and not real.
        lean = 1 / channel.bins - self._collision
        self._noise = self._blanket / channel.bins + self._real * self._collision
        self._noise_doubt = lean * max(self._blanket - least, most - self._blanket)

    @property
    def slack(self) -> float:
        return self._noise_doubt / (1 - self._collision)

    @property
    def variance(self) -> float:
        """Of the estimate for a node that nobody holds. No other node's is larger."""
        return noise.variance(self.channel, self._blanket, self._real)

    def threshold(self, candidates: int, false_alarm: float = noise.FALSE_ALARM) -> int:
        """Matches that noise alone is unlikely to give any of this many nodes."""
        mean = self._noise + self._noise_doubt
        return noise.rare_count(mean, false_alarm / max(candidates, 1))

    def counts(self, matches: Matches) -> Floats:
        counts = np.empty(len(matches))

        def fill(nodes: slice) -> None:
            counts[nodes] = matches[nodes]  # Faster than letting the subtraction convert them.
            counts[nodes] -= self._noise
            counts[nodes] /= 1 - self._collision

        kernels.for_each_piece(fill, len(matches))
        return counts

    def estimates(self, matches: Matches) -> Estimates:
        counts = self.counts(matches)
        # A node's own messages cannot collide with it, so each takes a little variance away.
        variance = np.clip(counts, 0, self._real)
        variance *= -noise.variance(self.channel, blanket=0, others=1)
        variance += self.variance
        return Estimates(counts, variance, np.broadcast_to(self.slack, counts.shape))

    def match_codes(self, codes: Codes) -> Matches:
        if isinstance(self.channel, DirectChannel):
            return self.match_nodes(self.channel.nodes_of(codes))
        keys = self.channel.keys_of(codes, self._tally.plan.domain, self._tally.salt)
        return self._match_keys(self.channel, keys)

    def match_nodes(self, nodes: Words) -> Matches:
        if isinstance(self.channel, DirectChannel):
            return load_block(self._blocks[0])[nodes]
        keys = self.channel.keys_of_nodes(nodes, self._tally.plan.domain)
        return self._match_keys(self.channel, keys)

    def match_all(self) -> Matches:
        channel = self.channel
        if isinstance(channel, DirectChannel):
            return load_block(self._blocks[0])[: self.nodes]
        keys = 1 << (self.nodes - 1).bit_length() if channel.scrambled else self.nodes
        matches = self._sweep(channel, keys)
        if not channel.scrambled:
            return matches
        nodes = np.arange(self.nodes, dtype=np.uint64)
        return matches[channel.keys_of_nodes(nodes, self._tally.plan.domain)]

    def _sweep(self, channel: HashedChannel, keys: int) -> Matches:
        runner, blocks = self._tally.runner, self._blocks
        if not blocks:
            return np.zeros(keys, np.int32)
        workers = runner.workers
        count = min(math.ceil(len(blocks) / _BLOCKS_PER_SWEEP / workers) * workers, len(blocks))
        jobs = [(channel.prime, channel.bins, keys, *blocks[job::count]) for job in range(count)]
        parts = runner.map(_sweep_blocks, jobs)
        # Narrow counters halve a cached sweep, and no key can match more messages than there are.
        narrow = self._real + self._blanket < 2**31
        matches: Matches = np.require(next(parts), np.int32 if narrow else np.int64, "W")
        for part in parts:
            matches += part
        return matches

    def _match_keys(self, channel: HashedChannel, keys: Words) -> Matches:
        jobs = [(block, channel.prime, channel.bins, keys) for block in self._blocks if len(keys)]
        return sum(self._tally.runner.map(kernels.count_keys, jobs), np.zeros(len(keys), np.int64))
