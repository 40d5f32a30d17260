"""`benchmarks/faults.py --small-disk` fills a real disk. These check what it relies on."""

import errno
import os
import subprocess
import sys

from config import paths

COUNT = """
from config.monitoring.metrics.multiprocess import share_between_processes
share_between_processes()
from config.monitoring.metrics import traffic
for route in range(30):
    for status in range(12):
        traffic.timer(f"api/v1/sites/<slug:site>/a-long-name-{route}", status).observe(1)
print(sum(s.value for m in traffic.collect() for s in m.samples if s.name.endswith("_count")))
"""


def count(data_dir, before=""):
    environment = os.environ | {"HOLDCAST_DATA_DIR": str(data_dir)}
    environment.pop("PROMETHEUS_MULTIPROC_DIR", None)
    command = [sys.executable, "-c", before + COUNT]
    return subprocess.run(command, cwd=paths.ROOT, env=environment, capture_output=True, text=True)


def test_counting_needs_no_more_of_the_disk_than_was_written_at_the_start(tmp_path):
    assert count(tmp_path).stdout == "360.0\n"
    # Another name or size would be the library's doing, and its files are sparse.
    assert [path.stat().st_size for path in tmp_path.rglob("*.db")] == [2 * 1024 * 1024]


def test_a_process_that_finds_no_room_counts_in_memory(tmp_path):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    counted = count(tmp_path, no_room)
    assert counted.stdout == "360.0\n"
    assert os.strerror(errno.EFBIG) in counted.stderr
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
