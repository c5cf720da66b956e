"""The engines, in the order in which a session tries them."""

from feederforge_services.evaluator.engines.balanced.engine import BALANCED
from feederforge_services.evaluator.engines.pandapower.engine import PANDAPOWER

ENGINES = (
    BALANCED,
    PANDAPOWER,
)

# Slow but general. It also takes the single candidates that another engine leaves.
REFERENCE = PANDAPOWER
