"""Draws demo.png, the README's picture."""

from pathlib import Path

import matplotlib.pyplot as plt

import vvc_fast as vvc
from vvc_fast.study.example.files import demo_study

FAR_END = 42

demo = demo_study()
controls = demo.baselines | demo.design_all(progress=False)
trace = vvc.Trace(buses=[FAR_END], start="12:00", end="13:00")
options = {"trace": trace, "imperfections": demo.imperfections, "settled": True}
results = {name: vvc.simulate(demo.actual, demo.profiles, control, **options) for name, control in controls.items()}
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3), layout="constrained")
vvc.plots.voltage(results, FAR_END, ax=left)
vvc.plots.energy(results, ax=right)
figure.savefig(Path(__file__).with_name("demo.png"), dpi=110)
