"""The methods that a reconfiguration may name."""

from feederforge_services.reconfiguration.reconfigure.methods import auto, published
from feederforge_services.reconfiguration.reconfigure.methods.colony import ColonySettings
from feederforge_services.solving.method import Method, MethodTable

METHODS = MethodTable(
    Method("auto", "branch exchanges, and then a proof", auto.solve),
    Method("qabc", "the quantum artificial bee colony", published.solve_qabc, ColonySettings()),
    Method("abc", "the plain artificial bee colony", published.solve_abc, ColonySettings()),
)
