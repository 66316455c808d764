"""The manual's examples run, its links lead somewhere, and it names all that is public."""

import inspect
import re
import shlex
from pathlib import Path

import matplotlib
import pytest

import vvc_fast as vvc
from vvc_fast.cli.main import _COMMANDS, _parser
from vvc_fast.study import schema
from vvc_fast.study.example.files import write_example
from vvc_fast.study.hosting import is_for_hosting, load_hosting_study
from vvc_fast.study.study_file import load_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.S | re.M)


def pages_with(language):
    return pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, language)], ids=lambda page: page.name)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return write_example(tmp_path_factory.mktemp("docs") / "example")[0].parent


@pages_with("python")
def test_python_examples_run_without_warnings(page, example, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(example.parent)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)


@pages_with("toml")
@pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")
def test_the_toml_examples_of_a_page_make_a_valid_study(page, example):
    path = example / f"{page.stem}.toml"
    path.write_text("\n".join(blocks(page, "toml")), encoding="utf-8")
    study = load_hosting_study(path).with_new_pv if is_for_hosting(path) else load_study(path, backtesting=None)
    assert len(study.actual.inverters)


def test_command_examples_parse():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("vvc-fast ")]
    assert {_parser().parse_args(command).command for command in commands} == set(_COMMANDS)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything_public():
    reference = text(ROOT / "docs/reference.md")
    names = [*vvc.__all__, *vvc.plots.__all__, *inspect.signature(vvc.design_gains).parameters]
    names += [*inspect.signature(vvc.tune_gains).parameters, *inspect.signature(vvc.backtest).parameters]
    assert all(hasattr(vvc, name) for name in vvc.__all__)
    assert [name for name in names if not re.search(rf"\b{name}\b", reference)] == []


def test_the_study_page_names_every_section_and_key():
    models = (
        schema.NetworkSection,
        schema.Series,
        schema.ProfileSet,
        schema.Past,
        schema.Simulation,
        schema.MonteCarlo,
    )
    keys = [*schema.SECTIONS, *(key for model in models for key in model.model_fields)]
    assert [key for key in keys if key not in text(ROOT / "docs/study-file.md")] == []
