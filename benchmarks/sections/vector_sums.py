"""The paper's two tables on 1-sparse vector sums."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks import published
from benchmarks.crowds import Crowd, zipf_crowd
from benchmarks.options import Options, seeded
from benchmarks.paper import vector_sum
from benchmarks.product import keys_of, plan_for
from benchmarks.rivals.gkmps import Gkmps
from benchmarks.table import Row, Table, deviation, rough
from benchmarks.timing import cpu_timed
from shuffledp_cli.simulation import simulate_round

RUNS = 3
_COLUMNS = [
    "Protocol",
    *["Messages: published", "here", "deviation", "shuffledp"],
    *["Squared error: published", "here", "shuffledp"],
    *["CPU seconds: published", "here", "shuffledp"],
]


class Setting(NamedTuple):
    users: int
    bits: int
    share: float
    exponent: int = 1

    @property
    def crowd(self) -> Crowd:
        return zipf_crowd(self.users, self.bits, self.exponent, weighted=True)

    @property
    def privacy(self) -> tuple[float, float]:
        return 1, 1 / self.users**2


class Result(NamedTuple):
    messages: float | None = None
    squared_error: float | None = None
    cpu_seconds: float | None = None


def large_setting(options: Options, exponent: int) -> Setting:
    full = Setting(10**7, 30, published.SUM_SHARE, exponent)
    return options.size(full, Setting(10**5, 16, 0.05, exponent))


def _mean(runs: Iterable[tuple[float, float, float]]) -> Result:
    rate, error, seconds = np.mean(list(runs), axis=0).tolist()
    return Result(rate, error, rough(seconds))


@cache
def product_result(setting: Setting, messages: float, runs: int) -> Result:
    crowd, generator = setting.crowd, seeded("product", setting, messages)
    plan = plan_for("vector-sum", crowd, messages=messages)
    figures = []
    for _ in range(runs):
        run = simulate_round(plan, crowd.holdings, generator)
        found, seconds = cpu_timed(run.answers.discover)
        error = crowd.squared_error(keys_of(found), found.estimates.estimate)
        figures.append((run.messages / crowd.users, error, seconds))
    return _mean(figures)


def _row(name: str, theirs: published.Sums, here: Result, product: Result) -> Row:
    stated = f"over {theirs.messages:,.0f}" if theirs.messages_are_a_bound else theirs.messages
    messages = stated, here.messages, deviation(here.messages or 0, stated), product.messages
    errors = theirs.squared_error, here.squared_error, product.squared_error
    return (name, *messages, *errors, theirs.seconds, here.cpu_seconds, product.cpu_seconds)


def _own_row(
    name: str, setting: Setting, theirs: published.Sums, runs: list[vector_sum.SparseSums]
) -> Row:
    """The paper's protocol, beside as many runs of shuffledp."""
    crowd = setting.crowd
    here = _mean(
        (run.messages / crowd.users, crowd.squared_error(run.keys, run.estimates), run.cpu_seconds)
        for run in runs
    )
    return _row(name, theirs, here, product_result(setting, theirs.messages, len(runs)))


def _tree_row(setting: Setting, theirs: published.Sums, runs: int) -> Row:
    arguments = setting.crowd, setting.share, *setting.privacy, seeded("tree", setting)
    sums = [vector_sum.by_tree_and_frequency(*arguments) for _ in range(runs)]
    return _own_row("Tree and frequency", setting, theirs, sums)


def _rival_rows(setting: Setting, theirs: tuple[published.Sums, published.Sums]) -> list[Row]:
    rival = Gkmps(setting.users, 1 << setting.bits, *setting.privacy)
    errors = rival.computed_errors(setting.crowd, seeded("GKMPS", setting))
    names = "GKMPS (computed)", "GKMPS, zeroed (computed)"
    return [
        _row(name, figures, Result(rival.messages_per_user, error), Result())
        for name, figures, error in zip(names, theirs, errors, strict=True)
    ]


def by_protocol(options: Options) -> Iterator[Table]:
    setting = large_setting(options, 1)._replace(bits=options.size(24, 14))
    rows = [*_rival_rows(setting, published.SUMS_GKMPS), _tree_row(setting, published.SUMS_TREE, 1)]
    for c, theirs in published.SUMS_BY_C.items():
        sums = vector_sum.by_frequency(setting.crowd, c, *setting.privacy, seeded(setting, c))
        rows.append(_own_row(f"Frequency, c = {c}", setting, theirs, [sums]))
    yield Table(
        f"Vector sums by protocol: {setting.users:,} users, 2^{setting.bits} keys",
        _COLUMNS,
        rows,
        "The published errors are on the AOL log and ours on Zipf(1), so they do not compare.",
    )


def by_skew(options: Options) -> Iterator[Table]:
    rows: list[Row] = []
    for exponent, theirs in published.ZIPF_SUMS_TREE.items():
        setting = large_setting(options, exponent)
        rivals = _rival_rows(setting, published.ZIPF_SUMS_GKMPS[exponent])
        rows += [(exponent, *row) for row in [_tree_row(setting, theirs, RUNS), *rivals]]
    yield Table(
        f"Vector sums by skew: {setting.users:,} users, 2^{setting.bits} keys",
        ["Zipf", *_COLUMNS],
        rows,
        f"Measured figures are means of {RUNS} runs. The paper's AOL row is left out.",
    )
