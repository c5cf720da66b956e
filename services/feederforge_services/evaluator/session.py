"""A network with one setup: turns batches of candidates into results, by the right engine."""

import uuid
from functools import cached_property

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import BatchError
from feederforge_services.evaluator.candidates import Candidates
from feederforge_services.evaluator.conditions import Conditions
from feederforge_services.evaluator.engines.choice import choose_engine, fallback_for
from feederforge_services.evaluator.engines.engine import Engine, Solver
from feederforge_services.evaluator.kernel.runner import Kernel
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.reliability.beyond_base import replace_indices
from feederforge_services.evaluator.results import Results
from feederforge_services.network import topology
from feederforge_services.network.curtailed_units import curtailment_warning
from feederforge_services.network.operating_warnings import profile_warnings
from feederforge_services.network.snapshots import Snapshots

REPLICA = uuid.uuid4().hex


class Session:
    """Judges batches under one setup. Several threads may use it at once."""

    def __init__(
        self,
        network: LoadedNetwork,
        setup: pb.EvaluateSetup,
        solves_flow: bool = True,
        *,
        tries_harder: bool = False,
        snapshots: Snapshots | None = None,
    ) -> None:
        """`snapshots` stand in for the setup's profiles."""
        self.engine: Engine | None = None
        self.fallback: Engine | None = None  # for the candidates that the engine leaves
        engine_warnings: list[Finding] = []
        if solves_flow:
            self.engine, engine_warnings = choose_engine(network.message, setup.engine)
            self.fallback = fallback_for(self.engine, network.message, setup.engine)
        self.conditions = Conditions.of(network, setup, tries_harder, snapshots)
        self.warnings = self.conditions.assumptions + engine_warnings
        self.warnings += profile_warnings(network.grid, self.conditions.snapshots)
        self.warnings += curtailment_warning(network.message)
        self._survey = Kernel(self.conditions)  # of topology and reliability alone
        self._solvers: dict[Engine, Solver] = {}
        if self.engine:
            self._solver(self.engine)

    def ready(self, digest: str, setup_digest: str = "") -> pb.Ready:
        """Return the answer to the setup."""
        return pb.Ready(
            network_digest=digest,
            warnings=self._unfed_warning + self.warnings,
            engine=self.engine.number if self.engine else None,  # type: ignore[arg-type]
            replica=REPLICA,
            setup_digest=setup_digest,
        )

    def without_details(self) -> "Session":
        """Return a session like this one, which gives only the overall figures."""
        conditions = self.conditions
        setup = pb.EvaluateSetup()
        setup.CopyFrom(conditions.setup)
        setup.details = False
        setup.end_currents = False
        return Session(
            conditions.network,
            setup,
            tries_harder=conditions.tries_harder,
            snapshots=conditions.snapshots,
        )

    def evaluate(self, batch: pb.CandidateBatch) -> Results:
        """Judge a batch."""
        setup = self.conditions.setup
        candidates = Candidates.of(batch, self.conditions)
        spans_snapshots = len(candidates.snapshots) > 1 and not candidates.picks_snapshots
        if setup.details and spans_snapshots and candidates.count:
            raise BatchError("`batch.snapshots`: with details, each candidate must pick one.")
        results = Results(candidates.count, self.conditions, candidates.picks_snapshots)
        if self.engine is None:
            self._survey.run(candidates, results)
        else:
            self._solve(self.engine, candidates, results)
        if data := self.conditions.beyond_base_model:
            replace_indices(self.conditions, data, candidates, results)
        results.blank_unsolved_details()
        return results

    def _solve(self, engine: Engine, candidates: Candidates, results: Results) -> None:
        """Survey the candidates, solve their flows, and note which engine did."""
        survey = self._solver(engine) if engine.surveys else self._survey.run
        survey(candidates, results)
        due = results.status != pb.CANDIDATE_STATUS_ISLANDED
        due |= self.conditions.setup.solve_islanded
        if not engine.surveys:
            results.pending = due.copy()
            self._solver(engine)(candidates, results)
        results.engine[due] = engine.number

        results.pending &= due
        if self.fallback and results.pending.any():
            results.engine[results.pending] = self.fallback.number
            results.why_pending = ""
            self._solver(self.fallback)(candidates, results)
        results.status[due & results.unsolved] = pb.CANDIDATE_STATUS_NOT_CONVERGED

    def _solver(self, engine: Engine) -> Solver:
        if engine not in self._solvers:
            self._solvers[engine] = engine.prepare(self.conditions)
        return self._solvers[engine]

    @cached_property
    def _unfed_warning(self) -> list[Finding]:
        network = self.conditions.network
        return topology.unfed_warning(network.grid, network.fed_as_stored)
