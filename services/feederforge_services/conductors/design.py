"""A forest, with its ties if it has any, as lines to be sized."""

import numpy as np

from feederforge.v1.network_pb2 import Network
from feederforge.v1.site_pb2 import PlannedLine
from feederforge_services.conductors.ground import Ground
from feederforge_services.conductors.methods.ties import Backing
from feederforge_services.conductors.study import Study
from feederforge_services.sites import answers
from feederforge_services.sites.forests import model


class Design:
    """`edges` are the routes of `lines`: the forest's, and then the ties."""

    def __init__(
        self, ground: Ground, forest: model.Forest, backing: Backing | None = None
    ) -> None:
        self._ground, terrain = ground, ground.terrain
        loaded = model.fed_nodes(forest)
        if backing:  # a tie may lead through junctions that feed nothing
            stubs = (forest.route >= 0) & (backing.need[forest.route] > 0)
            forest = forest._replace(flow=forest.flow + np.outer(stubs, np.eye(4)[model.LOADS]))
        nodes = model.fed_nodes(forest)
        self.lines, edges = answers.lines(terrain, forest), forest.route[nodes].tolist()
        self.standbys: list[str] = []
        self._outages, closed = [], set(edges)
        line_above, tie_on = {node: i for i, node in enumerate(nodes.tolist())}, dict[int, int]()
        for node in loaded.tolist() if backing else ():
            assert backing
            edge = int(backing.tie[node] if backing.tie[node] >= 0 else forest.route[node])
            if edge not in tie_on:
                tie_on[edge] = len(edges)
                edges.append(edge)
                self.lines.append(answers.line(terrain, edge, terrain.ends[edge, 0], len(edges)))
                self.lines[-1].normally_open = True
                self.standbys += [self.lines[-1].id] * (edge in closed)
            self._outages.append((line_above[node], tie_on[edge]))
        self.edges = np.array(edges, np.int64)
        self.kept = ground.kept[self.edges]
        self.kept[[tie_on[edge] for edge in tie_on if edge in closed]] = -1
        options = ground.terms.options
        for line, option in zip(self.lines, self.kept.tolist(), strict=True):
            line.conductor = options.index.ids[options.kind[option]]

    def network(self, lines: list[PlannedLine], load_factor: float = 1.0) -> Network:
        ground, options = self._ground, self._ground.terms.options
        types = [options.catalogue[options.index.position[line.conductor]] for line in lines]
        return answers.network(
            ground.terrain,
            lines,
            types,
            ground.ratings.kv,
            ground.ratings.power_factor,
            load_factor,
        )

    def study(self) -> Study:
        ground = self._ground
        return Study(
            ground.terms, self.network(self.lines), np.arange(len(self.lines)), self.kept >= 0,
            ground.terrain.cost_factor[self.edges], self._outages,
        )  # fmt: skip
