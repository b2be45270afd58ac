"""`make bench`: every speed comparison, one after the other, each in a fresh process on one thread."""

import os
import subprocess
import sys

COMPARISONS = ("sewer_speed", "ukf", "particles", "lockstep", "scan", "chlorine_speed")
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def main() -> None:
    failed = []
    for name in COMPARISONS:
        print(f"\n== benchmarks.{name}", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        if subprocess.run(command, env=os.environ | _ONE_THREAD, check=False).returncode:
            failed.append(name)
    sys.exit(f"Did not finish: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
