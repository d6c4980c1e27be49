"""What several benchmarks share. Those that the tests also load stand alone."""

import time


def least_time(work, repeats=3):
    """The least CPU time of some calls, of which the first may compile, and the last result."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return min(times), result


def in_turns(works, repeats):
    """The least CPU time of each. They take turns, so a change in the machine's speed meets all."""
    rounds = [[least_time(work, 1)[0] for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def print_allocators(study):
    """Each allocator's mean loss, and the market's against each rule's, with 95% intervals."""
    for row in study.summary.itertuples():
        print(f"  {row.allocator}: {row.loss_mean:.1f} ({row.loss_low:.1f} to {row.loss_high:.1f})")
    for row in study.differences.itertuples():
        interval = f"{row.difference_low:+.1f} to {row.difference_high:+.1f}"
        print(
            f"  market − {row.against}: {row.difference:+.1f} ({interval}), "
            f"a ratio of {row.ratio:.3f}; {row.verdict}",
            flush=True,
        )
