import simopt


def test_a_cell_names_a_choice_by_its_text(write):
    space = {"version": simopt.Categorical(["1.1", "1.10"]), "on": simopt.Categorical([True, False])}
    file = write("plans.csv", "Version,on\n1.10,true\n1.1,FALSE\n")
    options = {"method": "evaluate", "scenarios": file, "deterministic": True}
    history = simopt.optimize(lambda x, rng: len(x["version"]), space, **options).history
    assert history[["version", "on"]].to_numpy().tolist() == [["1.10", True], ["1.1", False]]
