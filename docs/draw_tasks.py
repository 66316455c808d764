"""Draws tasks.png, the README's picture, from the synthetic examples."""

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt

import vvc_fast as vvc
from vvc_fast.evaluation.batches import Batching
from vvc_fast.report.hosting_page import share_passing
from vvc_fast.report.hosting_sentences import Wording
from vvc_fast.report.setting import curves
from vvc_fast.study.example.files import demo_study, write_example
from vvc_fast.study.hosting import load_hosting_study
from vvc_fast.study.recommending import recommend_study
from vvc_fast.study.study_file import load_study

FAR_END = 42

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.2), layout="constrained")
with TemporaryDirectory() as folder:
    write_example(folder)
    study = load_study(Path(folder, "recommend.toml"), designing=False)
    hosting = load_hosting_study(Path(folder, "hosting.toml"))
settings = {"recommended": recommend_study(study, None, False).setting, "default": study.baselines["grid_code"]}
curves(study.grid, settings, False, study.options.vm_max_pu, ax=left)
share_passing(Wording(hosting, hosting.plan.run(Batching())), ax=middle)

demo = demo_study()
controls = {"none": vvc.NoControl()} | demo.design_all(progress=False)
trace = vvc.Trace(buses=[FAR_END], start="12:00", end="13:00")
options = {"trace": trace, "imperfections": demo.imperfections, "settled": True}
results = {name: vvc.simulate(demo.actual, demo.profiles, control, **options) for name, control in controls.items()}
vvc.plots.voltage(results, FAR_END, ax=right)
for ax, title in zip(figure.axes, ("Choose a setting", "Find the hosting capacity", "Design gains"), strict=True):
    ax.set_title(title, pad=34, fontweight="bold")
figure.savefig(Path(__file__).with_name("tasks.png"), dpi=100)
