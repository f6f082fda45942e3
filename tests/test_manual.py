"""The manual's structure, API reference and tutorial. test_examples.py runs the pages' code."""

import doctest
import inspect
import pkgutil
import re

import nbformat
import pytest
import yaml
from helpers import ROOT
from nbclient import NotebookClient
from recording import parameters

import haps_env

PAGE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
LISTED = dict(re.findall(r"^::: (\S+)(?:\n +options: \{members: \[(.*?)\])?", PAGE, re.MULTILINE))
# These load only in `make interop`.
IMPORTABLE = [name for name in LISTED if not re.search("benchmarl|jaxmarl|rllib", name)]
WITH_EXAMPLES = ("parallel_env", "vector_env", "make_config", "Wrapper", "evaluate", "score")


def test_the_site_and_the_readme_list_every_page_in_one_order():
    site = yaml.safe_load((ROOT / "mkdocs.yml").read_text(encoding="utf-8"))
    entries = [entry for section in site["nav"] for pages in section.values() for entry in pages]
    on_site = [entry.removesuffix(".md") for entry in entries if isinstance(entry, str)]
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| \[.*?\]\(docs/(\w+)\.", readme, re.MULTILINE) == on_site
    files = [*(ROOT / "docs").glob("*.md"), *(ROOT / "docs").glob("*.ipynb")]
    assert sorted(on_site) == sorted(file.stem for file in files)


def test_each_example_of_extending_is_short_and_uses_only_listed_names():
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(examples) == 8
    for code in examples:
        assert len(code.splitlines()) < 20
        assert "from haps_" not in code  # so that every name is written in full
        assert set(re.findall(r"\bhaps_\w+(?:\.\w+)+", code)) <= set(LISTED)


def test_all_that_the_packages_export_is_listed():
    for module in (haps_env, haps_env.wrappers, haps_env.benchmark):
        names = [it for it in module.__all__ if not inspect.ismodule(getattr(module, it))]
        assert [it for it in names if f"{module.__name__}.{it}" not in LISTED] == []


@pytest.mark.parametrize("name", IMPORTABLE)
def test_an_entry_explains_each_argument(name):
    entry = pkgutil.resolve_name(name)
    members = [getattr(entry, it) for it in LISTED[name].split(", ") if it]
    is_made_for_the_user = name.endswith(
        (".Config", ".Result", ".Vae", ".Estimator", ".FunctionalEnv")
    )
    for each in members + [entry] * (not is_made_for_the_user):
        text = inspect.getdoc(each) or ""
        if "arguments of `parallel_env`" in text:
            text += inspect.getdoc(haps_env.parallel_env)
        signed = each.__init__ if inspect.isclass(each) and not issubclass(each, tuple) else each
        arguments = [it.strip("*?") for it in parameters(signed)]
        assert text and [it for it in arguments if f"    {it}: " not in text] == []


@pytest.mark.parametrize("name", IMPORTABLE)
def test_an_entrys_example_runs(name, tmp_path, monkeypatch, tiny_run):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs" / "small").symlink_to(tiny_run)
    entry, runner = pkgutil.resolve_name(name), doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(entry):
        runner.run(test)
    assert runner.failures == 0
    assert runner.tries or not name.endswith(WITH_EXAMPLES)


@pytest.mark.slow
def test_the_tutorial_runs_and_draws_its_plots(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)

    def pictures():
        outputs = [it for cell in notebook.cells for it in cell.get("outputs", ())]
        return sum("image/png" in it.get("data", ()) for it in outputs)

    stored = pictures()
    NotebookClient(notebook, timeout=280, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures() == stored >= 3
