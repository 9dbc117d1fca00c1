"""What control variates saved, and any declared mean that the results contradict."""

from simopt.analysis.control_variates import contradicted
from simopt.confirmation.conditions import evidence_of
from simopt.findings.answer import Claims
from simopt.findings.finding import note, warnings
from simopt.findings.wording import label_of
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.requests import Answer
from simopt.problem.sample import Sample


def add_control_variates(claims: Claims, history: History, answer: Answer) -> None:
    """For the answer's confirming replications, or else for the plan that has the most."""
    problem = history.problem
    sample = history.sample("confirm", answer.point or ())
    if not sample.count:
        sample = max(history.every_sample, key=lambda each: each.count, default=sample)
    if not (any(sample.draws) or problem.known_means):
        return
    claims.findings += warnings("known_means", _wrong_means(history, sample))
    asked = [*(each.measure for each in problem.output_constraints), problem.objectives[0].measure]
    outputs = map(Measure.of_output, sample.output_names if problem.cases.cells else ())
    worth = evidence_of(history).worth
    gains = {each: worth(sample, each) for each in (*asked, *outputs) if each.text not in problem.known_means}
    if not (gains := {measure: gain for measure, gain in gains.items() if gain > 1}):
        return
    claims.summary["control_variates"] = {measure.text: gain for measure, gain in gains.items()}
    measure, gain = next(iter(gains.items()))
    text = (
        f"The estimates allow for the luck of each replication. For {label_of(measure, problem)}, that made "
        f"{sample.count:,} replications as precise as about {float(f'{gain * sample.count:.2g}'):,.0f}."
    )
    claims.findings.append(note("control_variates", text))


def _wrong_means(history: History, sample: Sample) -> list[str]:
    means = history.problem.known_means.items()
    return [
        f"control_variates gives {name} a mean of {mean.exact([sample.point])[0]:.4g}, but {sample.count:,} "
        f"replications average {sample.output(name).mean():.4g}, so it was not used. Check that mean."
        for (name, mean), is_wrong in zip(means, contradicted(sample.declared), strict=True)
        if is_wrong
    ]
