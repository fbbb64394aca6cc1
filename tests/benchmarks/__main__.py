"""`make bench [ONLY=name]`: prints each target as met or missed."""

import os
import sys

from tests.support.isolation import isolate

OFFLINE = isolate()


def report():
    from tests.benchmarks.measuring import target
    from tests.benchmarks.report_open import measure

    seconds = measure()
    yield target("a report of 5,000 trials opens in under 2 s", f"{seconds:.2f} s", seconds < 2)


def main():
    from tests.benchmarks import overhead, real_agent

    parts = (real_agent.triggers, real_agent.evals, real_agent.siblings)
    parts += (overhead.trials, overhead.extremes, overhead.start_up, report)
    known = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - known.keys():
        sys.exit(f"no benchmark is called {', '.join(unknown)}. There are: {', '.join(known)}")
    print(f"{os.cpu_count()} cores, {'loopback only' if OFFLINE else 'no network namespace'}")
    verdicts = [met for name in sys.argv[1:] or known for met in known[name]()]
    print(f"{sum(verdicts)} of {len(verdicts)} targets met")


main()
