"""The seeded campaign of whole tests: `make campaign`, or from tests/, `python -m campaign --help`."""

import argparse
import re
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path

from campaign.mutants import MUTANTS, NEEDS
from campaign.story import Story, play


def _play(seed, mutant):
    with MUTANTS[mutant]() if mutant else nullcontext():
        return play(seed)


def _first_failure(mutant, seeds):
    """A seed that fails without the mutant too does not count."""
    seeds = (seed for seed in seeds if re.search(NEEDS.get(mutant, ""), Story(seed, Path()).about))
    failures = (result for seed in seeds if (result := _play(seed, mutant)).faults)
    return next((result for result in failures if not play(result.seed).faults), None)


def main():
    parser = argparse.ArgumentParser(prog="python -m campaign", description=__doc__)
    parser.add_argument("--seeds", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument(
        "--replay", type=int, metavar="SEED", help="run one seed, and keep its files in ./seed-SEED"
    )
    parser.add_argument(
        "--teeth", nargs="*", choices=MUTANTS, help="put known faults back, and see the campaign fail"
    )
    options, began = parser.parse_args(), time.monotonic()
    seeds = range(options.first, options.first + options.seeds)
    if options.replay is not None:
        result = play(options.replay, keep=Path(f"seed-{options.replay}"))
        print(result.about, *result.faults or ["passed"], sep="\n")
        return bool(result.faults)
    failed, tally = 0, Counter()
    with ProcessPoolExecutor(options.jobs) as pool:
        if options.teeth is not None:
            mutants = options.teeth or MUTANTS
            for mutant, result in zip(
                mutants, pool.map(_first_failure, mutants, [seeds[:500]] * len(mutants)), strict=True
            ):
                failed += result is None
                print(
                    f"{mutant}: "
                    + (f"seed {result.seed}: {result.faults[0][:150]}" if result else "NOT FOUND"),
                    flush=True,
                )
            return bool(failed)
        for result in pool.map(_play, seeds, [None] * len(seeds), chunksize=5):
            tally += result.tally
            if result.faults:
                failed += 1
                print(f"seed {result.seed}: {result.about}", *result.faults, sep="\n    ", flush=True)
    print(f"SIMULATED: {len(seeds):,} seeds in {time.monotonic() - began:.0f} s, {failed} failed")
    print(", ".join(f"{name} {count:,}" for name, count in sorted(tally.items())))
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
