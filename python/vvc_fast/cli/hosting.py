"""The command hosting, and check for its study files."""

from argparse import Namespace
from contextlib import nullcontext
from dataclasses import asdict, replace

from vvc_fast.cli import drawing, printing
from vvc_fast.cli.folder import REPORT, SETTINGS, SUMMARY, folder_for_days, publishing, write_settings
from vvc_fast.common.clock import show
from vvc_fast.common.storage import write_csv, write_json
from vvc_fast.control.baselines import VoltVarCurve
from vvc_fast.evaluation import cluster
from vvc_fast.evaluation.batches import Batching
from vvc_fast.exceptions import counted
from vvc_fast.planning.hosting.placements import Homes
from vvc_fast.report.hosting_page import capacity_cells, write_hosting_report
from vvc_fast.report.hosting_sentences import Wording
from vvc_fast.report.setting import setting_in_words
from vvc_fast.study.hosting import load_hosting_study


def hosting(arguments: Namespace, notices: list[str]) -> int:
    study, out = load_hosting_study(arguments.study), folder_for_days(arguments.out, "hosting", arguments.replace)
    with cluster.connect(arguments.scheduler) if arguments.scheduler else nullcontext() as client:
        result = study.plan.run(Batching(checkpoint=out / "checkpoint", client=client, progress=not arguments.quiet))
    words = Wording(study, result)
    tuned = {name: one for name in words.basis.tuned if isinstance(one := result.controls[name], VoltVarCurve)}
    with publishing(out, "hosting", study.with_new_pv.grid) as staging:
        for_export = replace(study.with_new_pv, planned=result.feeder)
        files = [
            file
            for name, setting in tuned.items()
            for file in write_settings(staging, setting, for_export, name * (len(tuned) > 1))
        ]
        write_csv(staging / ("placements.csv" if words.by_home else "buses.csv"), result.table)
        summary = {
            "command": "hosting",
            "by": "home" if words.by_home else "bus",
            "state": words.state,
            "answer": words.answer(),
            "caveats": words.caveats(),
            "strategies": result.summary.to_dict("index"),
            "tuned": {name: asdict(setting) for name, setting in tuned.items()},
            "settings_files": files,
            "existing_violations": result.existing_violations,
            "closed_loop": result.confirmation,
            "findings": [{"kind": one.kind, "state": one.state, **one.facts} for one in words.findings],
        }
        write_json(staging / SUMMARY, summary)
        write_hosting_report(words, notices, staging / REPORT)
    # The table has the answer's line for each control.
    headline, doubts = words.answer()[:1], words.answer()[1 + len(result.controls) :]
    settings = [f"The setting of {name} is {setting_in_words(for_export.grid, one)}." for name, one in tuned.items()]
    closing = f"Next: open {out / REPORT}" + f"; the tuned setting's files are in {out / SETTINGS}" * bool(files)
    printing.one_screen(headline + settings, capacity_cells(words, brief=True), doubts + words.caveats(), [closing])
    return 0


def check(arguments: Namespace, notices: list[str]) -> int:
    study = load_hosting_study(arguments.study)
    sites, profiles, standard = study.plan.sites, study.profiles, study.with_new_pv.standard
    if isinstance(sites, Homes):
        sizes = " or ".join(f"{kw:g}" for kw in sites.sizes_kw)
        new_pv = (
            f"{sizes} kW at up to {counted('home', len(sites.scene.grid.homes))}, {counted('placement', sites.count)}"
        )
    else:
        new_pv = f"one plant, at each of {sites.count:,} buses in turn"
    facts = {
        "network": repr(study.feeder).removeprefix("Feeder: "),
        "time span": f"{show(profiles.start)} to {show(profiles.end)}" if profiles else "a snapshot",
        "new PV": new_pv,
        "criterion": f"{standard.title if standard else 'the voltage limits'}, on ten-minute means",
        "limits": "{:.4g} to {:.4g} pu".format(*study.plan.limits_pu),
        "controls": ", ".join(study.plan.controls),
        "protection": "on" if study.with_new_pv.protection else "off",
    }
    printing.named_facts(facts)
    drawing.draw(study.with_new_pv.sections)
    study.plan.require_steady_state()
    printing.line(f"No problem found; {counted('warning', len(notices))}.")
    return 0
