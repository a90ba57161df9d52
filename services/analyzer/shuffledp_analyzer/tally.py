"""A round's opened messages, sorted by channel and prepared once for every later query."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from shuffledp.channels import Channel, DirectChannel, HashedChannel, Mask, Messages
from shuffledp.plan import Plan
from shuffledp_analyzer import kernels
from shuffledp_analyzer.runner import Block, LocalRunner, Runner

BLOCK_MESSAGES = 1 << 19
_SUMMARY_FILE = "tally.json"

Place = tuple[int, int]
"""A channel's index, and a level of it. Only a tree has more levels than level 0."""


class Summary(BaseModel):
    reports: int
    dropped: int
    """Messages that did not open, or lay outside their channel."""
    messages: list[int]
    """Valid messages on each channel."""


@dataclass(frozen=True)
class Tally:
    """What a block holds depends on its channel.

    Identity: the count of each bin. Linear: the result of `kernels.prepare`.
    Tree: rows of multipliers, offsets and bins.
    """

    plan: Plan
    salt: bytes
    summary: Summary
    blocks: Mapping[Place, list[Block]]
    runner: Runner = field(default_factory=LocalRunner)

    @classmethod
    def load(cls, plan: Plan, salt: bytes, folder: Path, runner: Runner) -> Self:
        stored = _StoredTally.model_validate_json((folder / _SUMMARY_FILE).read_bytes())
        blocks: dict[Place, list[Block]] = {
            place: [folder / _block_name(place, number) for number in range(count)]
            for place, count in stored.blocks
        }
        return cls(plan, salt, stored.summary, blocks, runner)


class _StoredTally(BaseModel):
    summary: Summary
    blocks: list[tuple[Place, int]]


def _block_name(place: Place, number: int) -> str:
    return f"channel-{place[0]}-level-{place[1]}-block-{number}.npy"


def _belonging(messages: Messages, index: int, channel: Channel) -> Mask:
    belonging = np.empty(len(messages), np.bool_)

    def check(piece: slice) -> None:
        belonging[piece] = (messages[piece]["channel"] == index) & channel.accepts(messages[piece])

    kernels.for_each_piece(check, len(messages))
    return belonging


def _blocks_by_level(channel: Channel, messages: Messages) -> Iterator[tuple[int, NDArray[Any]]]:
    columns = messages["multiplier"], messages["offset"], messages["bin"]
    if isinstance(channel, HashedChannel):
        yield 0, kernels.prepare(*columns, channel.prime, channel.bins)
        return
    rows, levels = np.array(columns, np.uint64), messages["level"]
    for level in np.unique(levels).tolist():
        yield level, np.compress(levels == level, rows, axis=1)


class TallyWriter:
    """Builds a tally in an empty folder with bounded memory or, given none, in memory."""

    def __init__(self, plan: Plan, salt: bytes, folder: Path | None = None) -> None:
        self._plan = plan
        self._salt = salt
        self._folder = folder
        self._waiting: list[list[Messages]] = [[] for _ in plan.channels]
        self._valid = [0] * len(plan.channels)
        self._blocks: dict[Place, list[Block]] = {}
        self._bin_counts = {
            index: np.zeros(channel.bins, np.int64)
            for index, channel in enumerate(plan.channels)
            if isinstance(channel, DirectChannel)
        }

    def add(self, messages: Messages) -> None:
        """Messages come from strangers: those outside every channel are left out."""
        for index, channel in enumerate(self._plan.channels):
            kept = _belonging(messages, index, channel)
            valid = messages if kept.all() else messages[kept]
            self._valid[index] += len(valid)
            if index in self._bin_counts:
                np.add.at(self._bin_counts[index], valid["bin"], 1)
                continue
            self._waiting[index].append(valid)
            if sum(map(len, self._waiting[index])) >= BLOCK_MESSAGES:
                self._flush(index)

    def finish(self, reports: int, received: int) -> Tally:
        """`received` counts every message of the round, whether it opened or not."""
        for index in range(len(self._plan.channels)):
            self._flush(index)
        for index, counts in self._bin_counts.items():
            self._keep((index, 0), counts)
        dropped = received - sum(self._valid)
        summary = Summary(reports=reports, dropped=dropped, messages=self._valid)
        if self._folder is not None:
            sizes = [(place, len(blocks)) for place, blocks in self._blocks.items()]
            with (self._folder / _SUMMARY_FILE).open("w") as file:
                file.write(_StoredTally(summary=summary, blocks=sizes).model_dump_json())
                file.flush()
                os.fsync(file.fileno())
        return Tally(self._plan, self._salt, summary, self._blocks)

    def _flush(self, index: int) -> None:
        waiting, self._waiting[index] = self._waiting[index], []
        if any(map(len, waiting)):
            messages = waiting[0] if len(waiting) == 1 else np.concatenate(waiting)
            for level, block in _blocks_by_level(self._plan.channels[index], messages):
                self._keep((index, level), block)

    def _keep(self, place: Place, array: NDArray[Any]) -> None:
        blocks = self._blocks.setdefault(place, [])
        if self._folder is None:
            blocks.append(array)
            return
        path = self._folder / _block_name(place, len(blocks))
        with path.open("wb") as file:
            np.save(file, array)
            file.flush()
            os.fsync(file.fileno())
        blocks.append(path)
