"""Each project keeps its own run folder, also after it is moved."""

import shutil
from pathlib import Path

import pytest

from simopt.studies.experiment import load_experiment
from simopt.studies.running import default_folder, run_experiment

TEXT = """
    simulator = { name = "camel" }
    method = { name = "evaluate", design_points = 2, replications = 1 }
    """


@pytest.fixture
def run(write, tmp_path, monkeypatch):
    """Runs a project's file from the folder `within`, and gives the name of its run folder."""

    def run(project, within="tree"):
        file = write(f"{project}/experiment.toml", TEXT)
        monkeypatch.chdir(tmp_path / within)
        experiment = load_experiment(file)
        return run_experiment(experiment, default_folder(experiment)).folder.name

    return run


def test_projects_get_a_folder_each_and_keep_it(run):
    projects = ["tree/desk", "tree/dock", "tree/old/dock", "tree/old/desk", "tree", "outside/yard"]
    folders = [run(project) for project in projects]
    assert folders[:2] == ["experiment", "dock-experiment"]
    assert len(set(folders)) == len(projects)
    assert [run(project) for project in reversed(projects)] == folders[::-1]


@pytest.mark.parametrize("carry", [shutil.copytree, shutil.move])
def test_a_tree_of_projects_resumes_elsewhere(run, tmp_path, carry):
    folders = [run("tree/desk"), run("tree/dock")]
    carry(tmp_path / "tree", tmp_path / "new")
    assert [run("new/dock", "new"), run("new/desk", "new")] == folders[::-1]


@pytest.mark.parametrize("carry", [shutil.copytree, shutil.move])
def test_a_project_with_its_results_inside_resumes_under_another_name(run, tmp_path, carry):
    run("desk", "desk")
    carry(tmp_path / "desk", tmp_path / "copy")
    assert run("copy", "copy") == "experiment"


def test_a_renamed_project_resumes(run):
    run("tree/desk")
    Path("desk").rename("counter")
    assert run("tree/counter") == "experiment"
