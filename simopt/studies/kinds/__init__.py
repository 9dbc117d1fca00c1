"""One module for each kind of study that an experiment file can ask for."""

from simopt.studies.kinds.compare import Comparison
from simopt.studies.kinds.models import ModelComparison
from simopt.studies.kinds.sensitivity import Sensitivity
from simopt.studies.kinds.single import Emulation, Optimization
from simopt.studies.study import Study

KINDS: dict[str, type[Study]] = {
    "optimize": Optimization,
    "emulate": Emulation,
    "compare": Comparison,
    "models": ModelComparison,
    "sensitivity": Sensitivity,
}
