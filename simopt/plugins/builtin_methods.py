"""The methods that come with simopt, offered through the same hook as a plug-in's."""

from simopt.methods.auto import Auto
from simopt.methods.base import Method
from simopt.methods.baselines import Evolution, ParticleSwarm, RandomSearch, SimulatedAnnealing
from simopt.methods.emulation.auto import AutoEmulation
from simopt.methods.emulation.kleijnen import Bootstrap, Jackknife, QuasiRandom
from simopt.methods.emulation.wang import Aees, Ask, Smse
from simopt.methods.evaluate import Evaluate
from simopt.methods.lok import LognormalKriging
from simopt.methods.select import Select
from simopt.methods.soakea import Soakea
from simopt.plugins.hooks import hookimpl


@hookimpl
def simopt_methods() -> list[type[Method]]:
    return [
        Auto,
        Evolution,
        ParticleSwarm,
        RandomSearch,
        SimulatedAnnealing,
        Select,
        Evaluate,
        LognormalKriging,
        Soakea,
        AutoEmulation,
        Ask,
        Smse,
        Aees,
        Bootstrap,
        Jackknife,
        QuasiRandom,
    ]
