"""The command recommend."""

from argparse import Namespace
from dataclasses import asdict

from vvc_fast.cli import printing
from vvc_fast.cli.folder import REPORT, SETTINGS, SUMMARY, folder_for_days, publishing, write_settings
from vvc_fast.common.storage import write_csv, write_json
from vvc_fast.report.recommend_page import comparison_cells, write_recommend_report
from vvc_fast.report.recommend_sentences import Wording
from vvc_fast.study.recommending import recommend_study
from vvc_fast.study.study_file import load_study


def recommend(arguments: Namespace, notices: list[str]) -> int:
    """Returns 1 if the criterion is not met."""
    study = load_study(arguments.study, designing=False)
    out = folder_for_days(arguments.out, "recommend", arguments.replace)
    advice = recommend_study(study, out / "checkpoint", not arguments.quiet)
    words = Wording(study, advice)
    with publishing(out, "recommend", study.grid) as staging:
        files = write_settings(staging, advice.setting, study) if advice.setting else []
        write_csv(staging / "weeks.csv", advice.weeks)
        write_csv(staging / "inverters.csv", advice.inverters)
        summary = {
            "command": "recommend",
            "recommendation": words.chosen,
            "decision": advice.decision,
            "state": advice.state,
            "answer": words.answer(),
            "caveats": words.caveats(),
            "setting": asdict(advice.setting) if advice.setting else None,
            "settings_files": files,
            "saved_mwh_per_year": advice.saved_mwh_per_year,
            "margin_pu": advice.margin_pu,
            "strategies": advice.summary.to_dict("index"),
            "held_out": advice.held_out.to_dict("index"),
            "held_out_weeks": advice.weeks.query("held_out")["start"].drop_duplicates().tolist(),
            "closed_loop": advice.closed_loop,
            "findings": advice.findings,
        }
        write_json(staging / SUMMARY, summary)
        write_recommend_report(words, notices, staging / REPORT)
    handed_on = f"; the files to hand on are in {out / SETTINGS}" * (bool(files) and words.may_be_ordered)
    cells = comparison_cells(words, advice.summary, brief=True)
    printing.one_screen(words.answer(), cells, words.caveats(), [f"Next: open {out / REPORT}{handed_on}"])
    return int(advice.state == "broken")
