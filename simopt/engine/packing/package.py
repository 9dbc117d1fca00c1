"""Sends a job to another process together with the caller's state, so that both run the same model.

The worker imports the user's modules. Then each global and class attribute that the job can reach is given
the value that it has in the caller.
"""

import io
import os
import pickle
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from simopt.engine.packing.live import LiveObjects, Missing, Place, counterpart, identity, refusal
from simopt.engine.packing.pickling import ModelPickler
from simopt.engine.packing.reach import ALL_NAMES, Owner, Reach, can_be_set
from simopt.engine.packing.surroundings import Surroundings
from simopt.engine.packing.user_modules import Origin, OriginFinder, UserModules
from simopt.errors import InputError, warn


class _Package(NamedTuple):
    surroundings: Surroundings
    origins: dict[str, Origin]
    submodules: list[str]
    """Of libraries: `import scipy.stats` leaves only `scipy` among the globals."""
    pickles: bytes
    """The job, then lists of (owner, name, value) up to an empty one. They share their objects."""
    process_id: int


def pack(job: Any, same_machine: bool, run_files: bool = True, warns: bool = True) -> bytes:
    """With `run_files` false the user's modules are not imported again, but built from what is sent."""
    packer = _Packer(UserModules(run_files))
    # The first pass finds the live objects. Whether they are needed is known once it has seen all the code.
    pickler, pickles = packer.dump(job)
    if packer.live.found:
        packer.settle_live_objects(pickler.reach, warns)
        pickler, pickles = packer.dump(job)
    names = pickler.reach.names
    submodules = [
        name
        for name in sys.modules.copy()
        for library in pickler.libraries
        if name.startswith(f"{library}.") and names.issuperset(name[len(library) + 1 :].split("."))
    ]
    origins = packer.modules.origins if same_machine else packer.modules.with_sources()
    surroundings = Surroundings.of_caller(same_machine, names)
    return pickle.dumps(_Package(surroundings, origins, submodules, pickles, os.getpid()))


class _Discard:
    def write(self, data: Any) -> None:
        pass


class _Packer:
    def __init__(self, modules: UserModules) -> None:
        self.modules = modules
        self.live = LiveObjects(modules, self._pickles)

    def _pickles(self, value: Any) -> bool:
        try:
            ModelPickler(_Discard(), self.modules, self.live.stand_ins).dump(value)
        except Exception:
            return False
        return True

    def dump(self, job: Any) -> tuple[ModelPickler, bytes]:
        while True:
            stream, state = io.BytesIO(), []
            pickler = ModelPickler(stream, self.modules, self.live.stand_ins)
            try:
                pickler.dump(job)
                while state := pickler.reach.take():
                    pickler.dump(state)
                pickler.dump([])
                return pickler, stream.getvalue()
            except Exception as error:
                known = len(self.live.found)
                for owner, name, value in state:
                    self.live.search(value, Place(owner, (name,)))
                if not state:
                    self.live.search(job, Place(None, ()))
                if len(self.live.found) == known:
                    raise InputError(refusal(f"something ({type(error).__name__}: {error})")) from None

    def settle_live_objects(self, reach: Reach, warns: bool) -> None:
        """Decide what takes the place of each live object, or refuse."""
        for key, (value, place) in self.live.found.items():
            label, names = f"{place} (a {type(value).__name__})", place.names
            # The first steps from the job lead through simopt's own objects, whatever the model uses.
            used = reach.names.issuperset(names if place.owner else names[-1:]) or callable(value)
            assigned = bool(names) and names[-1] in reach.assigned
            needed = used and not assigned
            if self._is_imported(place.owner):
                expected = identity(value)
                self.live.stand_ins[key] = counterpart, (place, expected, label, needed, assigned)
                if warns and used and not callable(value) and (assigned or expected[1] is None):
                    warn(
                        f"Each worker makes its own {label}, which cannot be copied. "
                        "What you did to it after the import does not reach the workers."
                    )
            elif needed:
                raise InputError(refusal(label))
            else:
                self.live.stand_ins[key] = Missing, (label,)

    def _is_imported(self, owner: Owner | None) -> bool:
        if owner is None:
            return False
        return not self.modules.starts_empty(owner.__module__ if isinstance(owner, type) else owner.__name__)


def unpack(packed: bytes) -> Any:
    """In a worker: make this process like the caller, and return the job."""
    package: _Package = pickle.loads(packed)
    package.surroundings.adopt()
    sys.meta_path.insert(0, OriginFinder(package.origins))
    earlier_files = _temporary_files()
    for name in package.submodules:
        with suppress(ImportError):
            import_module(name)
    unpickler = pickle.Unpickler(io.BytesIO(package.pickles))
    job = unpickler.load()
    # All is read before anything is set, because a name in the pickles means what the import left there.
    state = [each for batch in iter(unpickler.load, []) for each in batch]
    new_files = _temporary_files() - earlier_files
    for owner, name, value in state:
        if name == ALL_NAMES:
            for deleted in vars(owner).keys() - value:
                if can_be_set(owner, deleted, vars(owner)[deleted]):
                    delattr(owner, deleted)
        elif not _belongs_to_this_process(vars(owner).get(name), value, package.process_id, new_files):
            setattr(owner, name, value)
    package.surroundings.restore_after_imports()
    return job


def _temporary_files() -> set[Path]:
    try:
        return set(Path(tempfile.gettempdir()).iterdir())
    except OSError:
        return set()


def _belongs_to_this_process(own: Any, callers: Any, callers_id: int, new_files: set[Path]) -> bool:
    """A scratch file or folder that the import made or named for this process must not be shared."""
    if isinstance(own, tempfile.TemporaryDirectory):
        return True
    if not isinstance(own, str | PurePath | int) or type(own) is not type(callers) or own == callers:
        return False
    if str(own).replace(str(os.getpid()), str(callers_id)) == str(callers):
        return True
    return not new_files.isdisjoint([Path(str(own)), *Path(str(own)).parents])
