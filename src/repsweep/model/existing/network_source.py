"""`name = "pypsa"`: a PyPSA network as the model of a study, or several as its weather years."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from repsweep.errors import InputError, RepsweepError, suggest
from repsweep.model.base import Model, Parameters
from repsweep.model.existing.builds import Build, Builder, Builds, normalised, scenario_key
from repsweep.model.existing.meaning import with_named_rows
from repsweep.model.existing.network_meaning import network_meaning
from repsweep.model.existing.network_scenarios import (
    LEVERS,
    OPTIONS,
    NetworkParameters,
    apply_scenario,
    find_levers,
    levers_suffice,
    limits_set_by,
    refuse_idle_limits,
    scenario_faults,
)
from repsweep.model.existing.packing import checksum
from repsweep.model.existing.reading.network import (
    create_model,
    limits_without_effect,
    open_network,
    quiet_pypsa,
    read_network,
    require_pypsa,
)
from repsweep.model.existing.source import ExistingModel, ExistingSource, announced, structural_among, take_names
from repsweep.model.existing.tools import tool_of
from repsweep.model.existing.user_code import function_of
from repsweep.plugins import Source

if TYPE_CHECKING:
    import pypsa

logger = logging.getLogger(__name__)

NETWORK = "network"
"""The timeline parameter of a study with several networks."""


class OneNetwork(ExistingModel):
    """A study of one network."""

    parameters = NetworkParameters
    operating_outputs = ("energy",)


class SeveralNetworksParameters(NetworkParameters):
    """With the name of one of the study's networks."""

    network: str = ""


class SeveralNetworks(OneNetwork):
    """A study in which each network has its own timelines and benchmark."""

    parameters = SeveralNetworksParameters
    timeline_parameters = (NETWORK,)


@dataclass(frozen=True)
class NetworkSource(ExistingSource):
    """The model "pypsa"."""

    has_several: bool = False

    def load(self) -> type[Model]:
        return SeveralNetworks if self.has_several else OneNetwork

    def identity(self) -> dict[str, str]:
        return {"name": "pypsa (several networks)" if self.has_several else "pypsa", "version": "1"}

    def configured(
        self, fixed: dict[str, Any], swept: dict[str, Any], data: Any, folder: Path
    ) -> tuple["NetworkSource", Any]:
        require_pypsa()
        if data is None or (isinstance(data, list | Mapping) and not data):
            raise InputError('it needs the network, as in data = "network.nc", or a list of them for weather years.')
        if isinstance(data, list | tuple):
            if not all(isinstance(path, str | Path) for path in data):
                raise InputError('data must list paths in quotes, or name each network: { dry = "dry.nc", wet = … }.')
            stems = [Path(path).stem for path in data]
            data = dict(zip(stems if len(set(stems)) == len(data) else map(str, data), data, strict=True))
        if isinstance(data, Mapping):
            data = {str(name): str(one) if isinstance(one, Path) else one for name, one in data.items()}
            if NETWORK not in fixed:
                swept.setdefault(NETWORK, list(data))
        names = take_names(fixed, "demand_balances"), take_names(fixed, "policy_limits")
        return replace(self, demand_balances=names[0], policy_limits=names[1], has_several=isinstance(data, dict)), data

    def code_checksums(self, scenarios: Sequence[Parameters], folder: Path) -> dict[str, str]:
        addresses = {one.extra_functionality for one in scenarios if isinstance(one, NetworkParameters)} - {""}
        return {f"the code of {address}": checksum(_extra(address, folder).text or "") for address in addresses}

    def build_all(self, scenarios: Sequence[Parameters], data: Any, folder: Path, builder: Builder) -> Builds:
        own = [one for one in scenarios if isinstance(one, NetworkParameters)]
        network = network_in(data, getattr(own[0], NETWORK, ""), folder)
        keys = {lever: dict.fromkeys(key for one in own for key in getattr(one, lever)) for lever in LEVERS}
        with _pypsa_blamed():
            faults = list(scenario_faults(network, keys))
        if faults:
            raise InputError(*faults)

        can_use_levers = levers_suffice(network)

        def uses_levers(parameters: NetworkParameters) -> bool:
            return can_use_levers and not parameters.extra_functionality

        build_keys = [scenario_key(one, LEVERS if uses_levers(one) else ()) for one in own]
        by_key = {
            key: self._build(copy_of(network), parameters, uses_levers(parameters), folder, builder)
            for key, parameters in announced(dict(zip(build_keys, own, strict=True)))
        }
        builds = [by_key[key] for key in build_keys]
        for parameters, build in zip(own, builds, strict=True):
            if build.levers is not None and parameters.limit:
                refuse_idle_limits(limits_set_by(network, parameters).keys() - build.levers.limits.keys())
        return Builds(by_key, LEVERS, structural_among(own, builds) | {"limit"})

    def _build(
        self, network: "pypsa.Network", parameters: NetworkParameters, uses_levers: bool, folder: Path, builder: Builder
    ) -> Build:
        def add_extra(network: "pypsa.Network", snapshots: object) -> None:
            with function_of(_extra(parameters.extra_functionality, folder), folder) as function:
                function(network, snapshots)

        with _pypsa_blamed():
            if not uses_levers:
                apply_scenario(network, parameters)
            options = {name: getattr(parameters, name) for name in OPTIONS}
            create_model(network, add_extra if parameters.extra_functionality else None, options)
            if not parameters.extra_functionality:
                refuse_idle_limits(limits_set_by(network, parameters).keys() & set(limits_without_effect(network)))
            lp = normalised(read_network(network))
            meaning = with_named_rows(network_meaning(network, lp), lp, self.demand_balances, self.policy_limits)
            return builder.build(lp, meaning, find_levers(network, lp) if uses_levers else None)


def network_in(data: Any, name: str, folder: Path) -> "pypsa.Network":
    """Return the network that a study's `data` is or names, or the one of that name among several."""
    if isinstance(data, Mapping):
        if name not in data:
            raise InputError(f"network = {name!r} is none of those under data. {suggest(name, data)}")
        data = data[name]
    if isinstance(data, str | Path):
        return open_network(folder / Path(data).expanduser())
    if tool_of(data) != "pypsa":
        raise InputError(f"it must be a path in quotes or a pypsa.Network, not {type(data).__name__}.")
    network = copy_of(data)
    with _pypsa_blamed():
        network.calculate_dependent_values()
    return network


def copy_of(network: "pypsa.Network") -> "pypsa.Network":
    """Return a copy of a network without its model, which is built anew and may not be copied once solved."""
    model, network._model = network._model, None
    try:
        with quiet_pypsa():
            return network.copy()
    finally:
        network._model = model


def _extra(address: str, folder: Path) -> Source:
    if not address.rpartition(":")[0]:
        raise InputError(f'extra_functionality = {address!r}: name a file and a function in it, as in "extra.py:add".')
    return Source.at(address, address, folder)


@contextmanager
def _pypsa_blamed() -> Iterator[None]:
    try:
        with quiet_pypsa():
            yield
    except (RepsweepError, MemoryError):
        raise
    except Exception as error:
        logger.debug("PyPSA raised an exception.", exc_info=error)
        raise InputError(f"PyPSA cannot build the network's LP: {type(error).__name__}: {error}") from error
