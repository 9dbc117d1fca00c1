import numpy as np
import pytest

import simopt
from simopt.files import atomic_write
from simopt.problem.space import Space


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "summary.json"
    path.write_text("old")

    def write_half():
        with atomic_write(path) as stream:
            stream.write("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(simopt.RunError, match=r"summary\.json \(No space left"):
        write_half()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("summary.json", "old")]


def test_a_model_that_cannot_be_saved_names_the_path(tmp_path):
    x = np.linspace(0, 1, 6)
    kriging = simopt.Kriging().fit(x[:, None], x**2)
    path = tmp_path / "absent" / "model.json"
    with pytest.raises(simopt.InputError, match="Cannot save the model"):
        kriging.save(path)
    with pytest.raises(FileNotFoundError) as raised:
        simopt.Metamodel(Space({"a": (0.0, 1.0)}), kriging).save(path)
    assert raised.value.filename == str(path)
