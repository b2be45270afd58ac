"""The lockstep bench, less its solvers, against SWMM alone on the same file.

The solvers run in worker processes, so the CPU time of this process is the bench without them: the plant, the
virtual PLC, both ends of Modbus, the controller's cycle and the scoring.
"""

import shutil
import tempfile
import time
from pathlib import Path

from swmm.toolkit import solver

from edge.site.loading import bundled_sites
from hil_sim.bench import bench


def swmm_alone() -> float:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(shutil.copy(bundled_sites()["four-stations"] / "four_stations.inp", folder))
        began = time.process_time()
        solver.swmm_open(str(file), str(file.with_suffix(".rpt")), str(file.with_suffix(".out")))
        solver.swmm_start(False)
        while solver.swmm_stride(86400):
            pass
        solver.swmm_end()
        solver.swmm_close()
        return time.process_time() - began


def main() -> None:
    before = swmm_alone()
    began = time.process_time()
    bench("four-stations", baseline=False)
    ours = time.process_time() - began
    alone = (before + swmm_alone()) / 2
    print(f"SWMM alone: {alone:.1f} CPU s; the bench over Modbus, less its solvers: {ours:.1f} CPU s")
    print(f"Ratio: {ours / alone:.2f} (target: at most 2)")


if __name__ == "__main__":
    main()
