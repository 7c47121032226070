"""The process of an undisrupted run. It also takes no measures, and has the road in METANET.

python -m quayline.execution.undisrupted_run RUN_DIR
"""

import os
import sys
from pathlib import Path
from typing import Any

from broker.gc_tuning import skip_last_collection
from quayline.execution.launch import PreparedRun, is_all_built_in
from quayline.live import Live
from quayline.results.course import read_course
from quayline.results.effect import COURSE_FILE, UNDISRUPTED_FOLDER
from quayline.results.folders import write_json
from scenarios.resolved import load


def _main(folder: Path) -> None:
    skip_last_collection()
    if sys.platform != "win32":
        os.nice(10)  # it can use the moments in which the run itself waits
    disrupted = load(folder)
    keys: dict[str, Any] = {"disruptions": [], "changes": [], "actions": []}
    keys |= {"run.report": False, "run.checkpoint_h": 0}
    keys["run.in_process"] = is_all_built_in(disrupted)
    if disrupted.scenario.traffic:
        keys["traffic.engine"] = "metanet"
    result = PreparedRun.fresh(folder, folder / UNDISRUPTED_FOLDER, None, {}, keys, Live()).run()
    if result.status != "complete":
        sys.exit(f"Error: {result.summary.failure}")
    write_json(result.folder / COURSE_FILE, read_course(result.folder))


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
