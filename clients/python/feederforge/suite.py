"""The SDK's entry points. The same code reaches embedded services and remote ones."""

import weakref
from collections.abc import Callable
from typing import ParamSpec, Self, TypeVar

from feederforge.calls.evaluation import EvaluationCalls
from feederforge.calls.maintenance import MaintenanceCalls
from feederforge.calls.operation import OperationCalls
from feederforge.calls.planning import PlanningCalls
from feederforge.embedded import Embedded
from feederforge.transport.cancellation import Cancellation
from feederforge.transport.channels import Credentials

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def local(threads: int | None = None) -> "Suite":
    """Start all services for this program alone. They end with the suite, or with the program."""
    server = Embedded(threads)
    try:
        server.wait_until_listening()
    except BaseException:
        server.close()
        raise
    return Suite(server.target, embedded=server)


def connect(target: str, credentials: Credentials | None = None) -> "Suite":
    """Use running services, at a gRPC target such as "host:50051"."""
    return Suite(target, credentials)


class Suite(EvaluationCalls, OperationCalls, PlanningCalls, MaintenanceCalls):
    """The services. Results are the contract's messages. Threads may share one suite."""

    def __init__(
        self, target: str, credentials: Credentials | None = None, embedded: Embedded | None = None
    ) -> None:
        super().__init__(target, credentials)
        self.embedded = embedded
        self._end_server = weakref.finalize(self, embedded.close if embedded else lambda: None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the channel, and end the services if they are embedded."""
        self._channel.close()
        self._end_server()

    async def run(
        self,
        call: Callable[Arguments, Result],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result:
        """Await any of the suite's calls: `await suite.run(suite.layout, site, seed=1)`.

        Cancelling the task cancels the call on the server. Listeners run in another thread.
        """
        import asyncio

        cancellation = Cancellation()
        try:
            with cancellation.covering():
                return await asyncio.to_thread(call, *args, **kwargs)
        finally:
            cancellation.cancel()
