"""Where each job keeps its table of methods.

Run with a job's name, this prints the job's methods as JSON. The command line's help shows them.
"""

import json
import sys
from importlib import import_module
from typing import Any

from feederforge_services.solving.method import MethodTable

PACKAGE_OF_JOB = {
    "reconfigure": "feederforge_services.reconfiguration.reconfigure",
    "restore": "feederforge_services.reconfiguration.restore",
    "layout": "feederforge_services.layout",
    "plan": "feederforge_services.conductors.plan",
    "size": "feederforge_services.conductors.size",
    "schedule": "feederforge_services.maintenance",
}


def methods_of(job: str) -> MethodTable[Any]:
    return import_module(f"{PACKAGE_OF_JOB[job]}.methods.table").METHODS


if __name__ == "__main__":
    methods = methods_of(sys.argv[1])
    print(json.dumps([{"name": method.name, "about": method.about} for method in methods]))
