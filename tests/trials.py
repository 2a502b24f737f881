"""Run a seeded trial over many seeds, from pytest or the command line."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context


def attempt(trial, module, seed):
    """Raise with the command that repeats the failure."""
    try:
        trial(seed)
    except Exception as error:
        raise AssertionError(
            f"seed {seed} failed: {error}\nRepeat it with: python -m {module} --first {seed} --seeds 1"
        ) from error


def _failure(trial, module, seed):
    try:
        attempt(trial, module, seed)
    except AssertionError as error:
        return str(error)
    return None


def main(trial, module, seeds):
    parser = argparse.ArgumentParser(prog=f"python -m {module}", description=sys.modules[trial.__module__].__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=seeds, help="how many")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    options = parser.parse_args()
    if options.seeds == 1:
        attempt(trial, module, options.first)  # In this process, with the whole traceback.
        print("1 passed, 0 failed")
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    failed = 0
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for failure in pool.map(partial(_failure, trial, module), range(options.first, options.first + options.seeds)):
            if failure:
                failed += 1
                print(failure, flush=True)
    print(f"{options.seeds - failed} passed, {failed} failed")
    sys.exit(failed > 0)
