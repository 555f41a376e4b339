"""The command line of a benchmark that has several parts."""

import argparse
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits


def run_parts(description: str | None, *parts: Callable[[Path], None]) -> None:
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=list(by_name), help=f"any of {', '.join(by_name)}")
    parser.add_argument("--data", type=Path, default=Path("data"), help="the public data, where needed")
    options = parser.parse_args()
    for name in options.parts:
        with threadpool_limits(1):
            by_name[name](options.data)
