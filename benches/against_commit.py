"""Times a Monte Carlo day of the demo, on one core at the default tolerance, against an earlier commit.

python benches/against_commit.py 869cccf FOLDER

The commit is built in FOLDER, which a second call uses again. The two take turns, each in a fresh process, so that a
busy machine slows both. `VVC_FAST_SIMD=avx2` holds both to AVX2. Linux only.
"""

import os
import shutil
import statistics
import subprocess
import sys
from pathlib import Path

ROUNDS = 7
REPOSITORY = Path(__file__).parents[1]
DAY = """
import time
import vvc_fast as vvc
try:
    from vvc_fast.study.example.files import example_study
except ImportError:
    from vvc_fast.studies.example import example_study
demo = example_study()
errors = vvc.Gaussian(pv_common=0.06, pv_local=0.03, load_common=0.04, load_local=0.2)
fixed = vvc.Schedule.constant(eta=0.05, alpha=0.04738, base_mva=0.1)
start = time.process_time()
days = vvc.monte_carlo(demo.actual, demo.forecast, errors, {"": fixed}, days=16, threads=1).table
print((time.process_time() - start) / len(days), days["reactive_energy_kvarh"].mean(), vvc.__file__)
"""


def build(commit, folder):
    core = folder / "python/vvc_fast/_core.abi3.so"
    if not core.exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(["git", "archive", commit], cwd=REPOSITORY, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "x"], cwd=folder, input=archive, check=True)
        command = ["cargo", "build", "--release", "--locked", "--package", "vvc-bindings", "--target-dir", "target"]
        subprocess.run(command, cwd=folder, env=os.environ | {"PYO3_PYTHON": sys.executable}, check=True)
        shutil.copy(folder / "target/release/lib_core.so", core)
    return folder


def day(tree):
    """Its seconds and its kvarh."""
    environment = os.environ | {"PYTHONPATH": str(tree / "python"), "OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output([sys.executable, "-c", DAY], env=environment, text=True)
    seconds, kvarh, package = printed.strip().split(maxsplit=2)
    assert Path(package).is_relative_to(tree), f"{package} was timed in place of {tree}"
    return float(seconds), float(kvarh)


if __name__ == "__main__":
    commit = sys.argv[1]
    trees = {commit: build(commit, Path(sys.argv[2], commit).resolve()), "now": REPOSITORY.resolve()}
    rounds = [[day(tree) for tree in trees.values()] for _ in range(ROUNDS)]
    for name, own in zip(trees, zip(*rounds, strict=True), strict=True):
        print(f"{name}: {statistics.median(seconds for seconds, _ in own):.3f} s a day, {own[0][1]:,.1f} kvarh")
    ratios = sorted(now[0] / then[0] for then, now in rounds)
    print(f"now over {commit}: {statistics.median(ratios):.2f} times as long, from {ratios[0]:.2f} to {ratios[-1]:.2f}")
