"""Sorts the options that a pandapower file stores into those that are applied, and the others."""

from typing import Any

from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.frames import Frames
from feederforge_services.evaluator.formats.pandapower_json import unwrapped
from feederforge_services.tables.json_text import as_number
from feederforge_services.tables.table import LARGEST, cell_text

# The arguments of runpp that change what is solved, with their defaults. These are applied.
MODEL_OPTIONS: dict[str, Any] = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "delta_q": 0,
    "distributed_slack": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "tdpf": False,
    "tdpf_delay_s": None,
    "tdpf_update_r_theta": True,
    "trafo3w_losses": "hv",
    "trafo_loading": "current",
    "trafo_model": "t",
    "voltage_depend_loads": True,
}
WORDS = {
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
    "trafo_loading": ("current", "power"),
    "trafo_model": ("t", "pi"),
}
NUMBERS = ("delta_q", "switch_rx_ratio", "tdpf_delay_s")
STORED_AS = {"delta": "delta_q"}  # pandapower's inner name, which a file may use too

# Other options are not applied. At these values, which are pandapower's own, they ask for nothing.
OTHER_DEFAULTS: dict[str, Any] = {
    "ac": True,
    "algorithm": "nr",
    "check_connectivity": True,
    "copy_constraints_to_ppc": False,
    "init": "auto",
    "init_results": False,
    "init_va_degree": None,
    "init_vm_pu": None,
    "lightsim2grid": "auto",
    "max_iteration": "auto",
    "mode": "pf",
    "numba": True,
    "only_v_results": False,
    "permc_spec": None,
    "recycle": None,
    "run_control": False,
    "tolerance_mva": 1e-8,
    "use_umfpack": True,
    "v_debug": False,
}


def select(stored: Any, frames: Frames) -> tuple[dict[str, Any], list[str]]:
    """Return the arguments for runpp that differ from its defaults, and the options left out."""
    applied: dict[str, Any] = {}
    ignored = []
    defaults = MODEL_OPTIONS | OTHER_DEFAULTS
    for stored_name, entry in paced(stored.items() if isinstance(stored, dict) else ()):
        name = STORED_AS.get(stored_name) or stored_name
        value = unwrapped(entry)  # one of numpy's flags or numbers is wrapped
        if name in defaults and value == defaults[name]:
            continue
        argument = _argument(name, value, frames) if name in MODEL_OPTIONS else None
        if argument is None:
            ignored.append(stored_name)
        elif argument != defaults[name]:
            applied[name] = argument
    return applied, ignored


def _argument(name: str, value: Any, frames: Frames) -> Any:
    """Return a stored value as runpp takes it, or None if it cannot be applied."""
    if name in WORDS:
        word = cell_text(value).lower()
        return word if word in WORDS[name] else None
    if name in NUMBERS:
        number = as_number(value)
        return number if 0 <= number <= LARGEST else None
    if name == "calculate_voltage_angles" and value == "auto":
        return True  # stored, it overwrites the choice that runpp makes, and then counts as true
    if not isinstance(value, int | float | None):
        return None
    has_temperatures = "temperature_degree_celsius" in frames["line"].columns
    if name == "consider_line_temperature" and value and not has_temperatures:
        return None
    if name == "enforce_q_lims" and value == 2:  # which means one generator at a time
        return 2
    return bool(value)
