"""A Network message as per-unit arrays, with every reference between its elements checked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from feederforge.transport.limits import (
    DEFAULT_MAX_LOADING_PERCENT,
    DEFAULT_MAX_VOLTAGE_PU,
    DEFAULT_MIN_VOLTAGE_PU,
)
from feederforge.v1.network_pb2 import Bus, Limits, Network, StandingFaults, Switch
from feederforge_services.base.arrays import (
    Complexes,
    Flags,
    Floats,
    Ints,
    column,
    flags,
    optional,
)
from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.base.ids import Index, source_id
from feederforge_services.network import per_unit
from feederforge_services.network.curtailed_units import allowed_shares
from feederforge_services.network.element_factors import KINDS
from feederforge_services.network.per_unit import BASE_KVA, PiModels
from feederforge_services.network.rated_switches import RatedSwitches
from feederforge_services.network.taps import ControlledTaps, Windings, controlled_taps
from feederforge_services.network.zones import Places, Zones

DEFAULT_FREQUENCY_HZ = 50.0
# What bounds take for a star point or a point behind a source's impedance, which have no limit.
MAX_INTERNAL_VOLTAGE_PU = 2.0


@dataclass(frozen=True)
class Buses:
    """An entry for each bus. Powers are per unit, and summed over the bus's elements."""

    index: Index
    kv: Floats
    live: Flags  # in service
    internal: Flags  # a three-winding transformer's star point, which has no limits
    source_voltage: Complexes  # 0 where there is no source
    load: Complexes  # drawn, as stored
    generation: Complexes  # fed in
    storage: Complexes  # drawn
    shunt: Complexes  # drawn at 1 pu
    shares: Floats  # (buses, 4) of the net power: impedance P and Q, then current P and Q
    demand_kw: Floats  # of the loads that draw power
    min_voltage: Floats
    max_voltage: Floats

    @cached_property
    def is_source(self) -> Flags:
        return self.source_voltage != 0


@dataclass(frozen=True)
class Injections:
    """An entry for each of the loads, of the generators or of the storages."""

    messages: Sequence[Any]
    bus: Ints
    drawn: Complexes  # per unit, as stored; negative if fed in, and 0 if out of service
    allowed_share: Floats  # of that: 1, unless an earlier restoration has curtailed it

    def __len__(self) -> int:
        return len(self.bus)

    def at_buses(self, bus_count: int) -> Complexes:
        """Return what they draw at each bus."""
        sums = np.zeros(bus_count, complex)
        np.add.at(sums, self.bus, self.drawn)
        return sums


@dataclass(frozen=True)
class Edges:
    """Lines, transformers and impedances, which are the branches, and then the couplers."""

    branches: Index
    line_count: int
    transformer_count: int
    ends: Ints  # (edges, 2) bus positions
    pi_models: PiModels
    dead_end: Flags  # (edges, 2): cut there, whatever the switches say
    length_km: Floats  # NaN if unknown
    derating: Floats  # for each line: the factor on a new conductor's rating
    max_loading: Floats

    def __len__(self) -> int:
        return len(self.ends)

    @cached_property
    def counts_loss(self) -> Flags:
        return np.arange(len(self)) < self.line_count + self.transformer_count

    @cached_property
    def is_transformer(self) -> Flags:
        return self.counts_loss & (np.arange(len(self)) >= self.line_count)

    @cached_property
    def is_coupler(self) -> Flags:
        return np.arange(len(self)) >= len(self.branches)


@dataclass(frozen=True)
class Switches:
    """An entry for each switch, as it is stored."""

    index: Index
    edge: Ints
    cuts: Flags  # (switches, 2): the ends of its edge that it opens
    open: Flags
    locked: Flags  # or tagged, or keeping something dead
    tagged: Flags
    only_keeps_dead: Flags  # locked by no mark, but for a standing fault or the work behind a tag
    device: Ints
    remote: Flags

    def cut_counts(self, edges: Edges, open_switches: Flags) -> Ints:
        """Count, for each end of each edge, the things that keep it open."""
        counts = edges.dead_end.astype(np.int64)
        np.add.at(counts, self.edge[open_switches], self.cuts[open_switches])
        return counts

    def beside(self, edges: Edges, buses: Buses, chosen: Flags) -> Places:
        """Return the buses and edges on either side of these switches."""
        places = Places(np.zeros(len(buses.index), bool), np.zeros(len(edges), bool))
        places.edges[self.edge[chosen]] = True
        places.buses[edges.ends[self.edge[chosen]][self.cuts[chosen]]] = True
        return places

    def held_in(self, standing: StandingFaults) -> Ints:
        """Return the positions of the switches that are held for standing faults."""
        return self.index.find(standing.held_switches, "`network.standing_faults.held_switches`")

    def left_open_in(self, standing: StandingFaults) -> Ints:
        """Return the positions of the protective devices that earlier orders have left open."""
        return self.index.find(standing.left_open, "`network.standing_faults.left_open`")

    def at(self, ends: Flags) -> Flags:
        """Return the switches that cut one of these ends of edges."""
        return np.asarray((ends[self.edge] & self.cuts).any(axis=1))


@dataclass(frozen=True)
class Grid:
    """A balanced network."""

    buses: Buses
    edges: Edges
    switches: Switches
    rated_switches: RatedSwitches
    frequency_hz: float
    loads: Injections
    generators: Injections
    storages: Injections
    taps: ControlledTaps
    faulted: Places  # the standing faults

    @classmethod
    def of(cls, network: Network) -> "Grid":
        bus_messages = list(network.buses)  # a field takes half as long to read from a list
        index = Index.of("bus", bus_messages)
        live = ~flags(bus_messages, "out_of_service")
        loads = _injections(network, "loads", index, live)
        generators = _injections(network, "generators", index, live, sign=-1)
        storages = _injections(network, "storages", index, live)
        buses = _buses(network, bus_messages, index, live, (loads, generators, storages))
        switch_messages = list(network.switches)
        edges = _edges(network, switch_messages, buses)
        faulted = _faulted(network, buses, edges)
        switches = _with_holds(
            _switches(network, switch_messages, buses, edges), network, buses, edges, faulted
        )
        rated_switches = _rated_switches(switch_messages, buses, edges, switches)
        frequency_hz = network.frequency_hz or DEFAULT_FREQUENCY_HZ
        windings = Windings(
            edges.line_count, edges.ends[edges.is_transformer], index.ids, buses.kv, buses.internal
        )
        taps = controlled_taps(network, windings)
        return cls(
            buses=buses,
            edges=edges,
            switches=switches,
            rated_switches=rated_switches,
            frequency_hz=frequency_hz,
            loads=loads,
            generators=generators,
            storages=storages,
            taps=taps,
            faulted=faulted,
        )

    @cached_property
    def edge_ids(self) -> list[str]:
        """Each edge's id. A coupler goes by its switch's id."""
        couplers = self.switches.index.names(self.edges.is_coupler[self.switches.edge])
        return self.edges.branches.ids + couplers

    def open_when_normal(self, network: Network) -> Flags:
        """Return which switches are open in the network's `normal_state`."""
        return self.open_mask(network.normal_state.open, "`network.normal_state.open`")

    def without_sources(self, buses: Flags) -> "Grid":
        """Return the grid with no source at these buses."""
        voltage = np.where(buses, 0, self.buses.source_voltage)
        return replace(self, buses=replace(self.buses, source_voltage=voltage))

    def open_mask(self, texts: Sequence[str], field: str = "open") -> Flags:
        """Return the switch states for a whole open set, which may name branches out of service."""
        switches = self.switches.index
        of_switches = []
        in_service = []
        for text in texts:
            branches = self._branches_in_open_set(text, field)
            if not branches:
                of_switches.append(text)
            elif not self.edges.dead_end[branches].all():
                in_service.append(text)
        if in_service:
            hint = f" Switch ids look like {quoted(switches.ids[0])}." if switches.ids else ""
            raise InputError(f"{field}: {listed(in_service)} is a branch, and not a switch.{hint}")
        mask = np.zeros(len(switches), bool)
        mask[switches.find(of_switches, field)] = True
        return mask

    def _branches_in_open_set(self, text: str, field: str) -> list[int]:
        """Return the branches that an entry of an open set stands for, unless it names a switch."""
        branches = self.edges.branches
        if text in self.switches.index.position:
            return []
        if text in branches.position and self.edges.dead_end[branches.position[text]].all():
            return [branches.position[text]]
        return [] if self.switches.index.matches(text) else branches.lookup(text, field)

    def limits(self, given: Limits) -> tuple[Floats, Floats, Floats]:
        """Return each bus's lowest and highest voltage, and each edge's highest loading.

        A limit that is given overrides the network's everywhere.
        """
        both = given.HasField("min_voltage_pu") and given.HasField("max_voltage_pu")
        if both and given.min_voltage_pu > given.max_voltage_pu:
            raise InputError("`limits.min_voltage_pu` is above `limits.max_voltage_pu`.")
        low, high, loading = self.buses.min_voltage, self.buses.max_voltage, self.edges.max_loading
        if given.HasField("min_voltage_pu"):
            low = np.full_like(low, given.min_voltage_pu)
        if given.HasField("max_voltage_pu"):
            high = np.full_like(high, given.max_voltage_pu)
        if given.HasField("max_loading_percent"):
            loading = np.full_like(loading, given.max_loading_percent)
        return low, high, loading


def _injections(
    network: Network, table: str, index: Index, live: Flags, sign: int = 1
) -> Injections:
    elements = list(getattr(network, table))
    bus = index.follow(elements, table, "bus")
    active = ~flags(elements, "out_of_service") & live[bus]
    kva = column(elements, "p_kw") + 1j * column(elements, "q_kvar")
    shares = np.ones(len(elements))
    if table in KINDS:
        shares = allowed_shares(network.standing_faults.curtailed, table, elements)
    return Injections(elements, bus, sign * active * kva / BASE_KVA, shares)


def _buses(
    network: Network,
    buses: Sequence[Bus],
    index: Index,
    live: Flags,
    injections: Sequence[Injections],
) -> Buses:
    loads, generators, storages = injections
    active_loads = ~flags(loads.messages, "out_of_service") & live[loads.bus]

    def total_of_loads(values: Floats | float) -> Floats:
        return np.bincount(loads.bus, values * active_loads, len(index)).astype(float)

    count = np.maximum(total_of_loads(1.0), 1)
    shares = [
        total_of_loads(column(loads.messages, f"const_{part}_percent")) / 100 / count
        for part in ("z_p", "z_q", "i_p", "i_q")
    ]
    return Buses(
        index=index,
        kv=column(buses, "nominal_kv"),
        live=live,
        internal=flags(buses, "internal"),
        source_voltage=_source_voltages(network, index, live),
        load=loads.at_buses(len(index)),
        generation=-generators.at_buses(len(index)),
        storage=storages.at_buses(len(index)),
        shunt=_injections(network, "shunts", index, live).at_buses(len(index)),
        shares=np.column_stack(shares),
        demand_kw=total_of_loads(np.maximum(column(loads.messages, "p_kw"), 0)),
        min_voltage=optional(buses, "min_voltage_pu", DEFAULT_MIN_VOLTAGE_PU),
        max_voltage=optional(buses, "max_voltage_pu", DEFAULT_MAX_VOLTAGE_PU),
    )


def _source_voltages(network: Network, index: Index, live: Flags) -> Complexes:
    voltages = np.zeros(len(index), complex)
    positions = index.follow(network.sources, "sources", "bus")
    for source, bus in zip(network.sources, positions, strict=True):
        if source.out_of_service or not live[bus]:
            continue
        voltage = (source.voltage_pu or 1.0) * np.exp(1j * np.radians(source.angle_degree))
        if voltages[bus] and abs(voltages[bus] - voltage) > 1e-9:
            raise InputError(
                f"sources: two sources at bus {quoted(source.bus)} hold different voltages."
            )
        voltages[bus] = voltage
    if not voltages.any():
        raise InputError("sources: the network has no source in service, so nothing feeds it.")
    return voltages


def _edges(network: Network, switches: Sequence[Switch], buses: Buses) -> Edges:
    def ends_of(elements: Sequence[Any], table: str, *fields: str) -> Ints:
        return np.column_stack([buses.index.follow(elements, table, field) for field in fields])

    lines, units, impedances = list(network.lines), network.transformers, network.impedances
    couplers = list(compress(switches, (~flags(switches, "branch")).tolist()))
    line_ends = ends_of(lines, "lines", "from_bus", "to_bus")
    unit_ends = ends_of(units, "transformers", "hv_bus", "lv_bus")
    impedance_ends = ends_of(impedances, "impedances", "from_bus", "to_bus")
    coupler_ends = ends_of(couplers, "switches", "bus", "other_bus")
    all_ends = np.concatenate([line_ends, unit_ends, impedance_ends, coupler_ends])

    unit_models = per_unit.transformer_models(units, buses.kv[unit_ends])
    unit_models.max_a[buses.internal[unit_ends]] = np.inf  # a winding is rated at its terminal
    pi_models = [
        per_unit.line_models(lines, buses.kv[line_ends]),
        unit_models,
        per_unit.impedance_models(impedances),
        per_unit.coupler_models(couplers, buses.kv[coupler_ends]),
    ]
    dead_end = ~buses.live[all_ends]
    dead_end[len(lines) :] |= dead_end[len(lines) :, ::-1]  # only a line stays charged
    is_out = np.concatenate([flags(each, "out_of_service") for each in (lines, units, impedances)])
    dead_end[: len(is_out)] |= is_out[:, None]

    length_km = np.full(len(all_ends), np.nan)
    length_km[: len(lines)] = optional(lines, "length_km")
    limits = [
        optional(each, "max_loading_percent", DEFAULT_MAX_LOADING_PERCENT)
        for each in (lines, units)
    ]
    max_loading = np.full(len(all_ends), DEFAULT_MAX_LOADING_PERCENT)
    max_loading[: len(lines) + len(units)] = np.concatenate(limits)
    return Edges(
        branches=Index.of_branches(network),
        line_count=len(lines),
        transformer_count=len(units),
        ends=all_ends,
        pi_models=PiModels(*map(np.concatenate, zip(*pi_models, strict=True))),
        dead_end=dead_end,
        length_km=length_km,
        derating=optional(lines, "derating", 1),
        max_loading=max_loading,
    )


def _switches(network: Network, switches: Sequence[Switch], buses: Buses, edges: Edges) -> Switches:
    on_branch = flags(switches, "branch")
    edge = len(edges.branches) + np.cumsum(~on_branch) - 1  # each coupler is an edge of its own
    edge[on_branch] = edges.branches.follow(
        list(compress(switches, on_branch.tolist())), "switches", "branch"
    )

    at_end = on_branch & flags(switches, "bus")
    bus = buses.index.follow(list(compress(switches, at_end.tolist())), "switches", "bus")
    cuts = np.ones((len(switches), 2), bool)
    cuts[at_end] = edges.ends[edge[at_end]] == bus[:, None]
    for switch in compress(switches, np.asarray(~cuts.any(axis=1)).tolist()):
        raise InputError(
            f"switches: {quoted(switch.id)} has bus {quoted(switch.bus)}, which is not an end "
            f"of its branch {quoted(switch.branch)}."
        )
    for switch in compress(switches, (on_branch & flags(switches, "other_bus")).tolist()):
        raise InputError(f"switches: {quoted(switch.id)} has both branch and other_bus.")
    tagged = flags(switches, "tag")
    return Switches(
        index=Index.of_switches(network),
        edge=edge,
        cuts=cuts,
        open=flags(switches, "open"),
        locked=flags(switches, "locked") | tagged,
        tagged=tagged,
        only_keeps_dead=np.zeros(len(switches), bool),
        device=column(switches, "device").astype(np.int64),
        remote=flags(switches, "remote"),
    )


def _faulted(network: Network, buses: Buses, edges: Edges) -> Places:
    standing = network.standing_faults
    if unknown := sorted(set(standing.lost_sources) - set(map(source_id, network.sources))):
        raise InputError(
            f"`network.standing_faults.lost_sources`: the network has no source {listed(unknown)}."
        )
    faulted = Places(np.zeros(len(buses.index), bool), np.zeros(len(edges), bool))
    faulted.buses[buses.index.find(standing.buses, "`network.standing_faults.buses`")] = True
    branches = edges.branches.find(standing.branches, "`network.standing_faults.branches`")
    faulted.edges[branches] = True
    return faulted


def _with_holds(
    switches: Switches, network: Network, buses: Buses, edges: Edges, faulted: Places
) -> Switches:
    """Lock the open switches that keep a fault dead, or the dead side of a switch with a tag."""
    held = np.zeros_like(switches.open)
    held[switches.held_in(network.standing_faults)] = True
    marked = switches.locked | (held & switches.open)
    keeps_dead = np.zeros_like(marked)
    if to_keep_dead := faulted | switches.beside(edges, buses, switches.open & switches.tagged):
        is_cut = switches.cut_counts(edges, switches.open) > 0
        zones = Zones.of(len(buses.index), edges.ends, is_cut)
        live = zones.around(Places(buses.is_source, np.zeros_like(faulted.edges)))
        dead = zones.around(to_keep_dead & ~live)
        keeps_dead = switches.open & switches.at(dead.border(edges.ends)) & ~marked
    return replace(switches, locked=marked | keeps_dead, only_keeps_dead=keeps_dead)


def _rated_switches(
    messages: Sequence[Switch], buses: Buses, edges: Edges, switches: Switches
) -> RatedSwitches:
    max_a = column(messages, "max_a")
    rated = np.flatnonzero(max_a)
    edge = switches.edge[rated]
    # A winding's current is that at its terminal, wherever the switch is.
    at_star_point = edges.is_transformer[edge, None] & buses.internal[edges.ends[edge]]
    is_winding = at_star_point.any(axis=1, keepdims=True)
    ends = np.where(is_winding, ~at_star_point, switches.cuts[rated])
    return RatedSwitches(rated, edge, ends, per_unit.ratings_a(max_a[rated]))
