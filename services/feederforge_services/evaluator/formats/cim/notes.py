"""What the reader tells the user: all that it assumed, approximated or left out."""

from collections import Counter
from typing import NamedTuple

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import naming


class Note(NamedTuple):
    """A kind of finding. Its message names the elements at `{ids}` or `{each}`."""

    code: str
    message: str


class Notes:
    """Gathers the elements that each kind of finding concerns."""

    def __init__(self) -> None:
        self._names: dict[Note, dict[str, str]] = {}  # by id

    def add(self, note: Note, id_: str = "", name: str = "") -> None:
        """Note an element. The message calls it by its name, if it has one."""
        names = self._names.setdefault(note, {})
        if id_:
            names[id_] = name or id_

    def has(self, note: Note) -> bool:
        """Return whether this note has been made."""
        return note in self._names

    def remove(self, note: Note) -> None:
        """Take a note back."""
        del self._names[note]

    def findings(self) -> list[Finding]:
        """Return a finding for each kind of note."""
        return [
            Finding(
                code=note.code,
                message=naming(note.message, _told_apart(names)) if names else note.message,
                ids=list(names),
            )
            for note, names in self._names.items()
        ]


def _told_apart(names: dict[str, str]) -> list[str]:
    """Return the names, each with its id if another element has the same one."""
    counts = Counter(names.values())
    return [name if counts[name] == 1 else f"{name} ({id_})" for id_, name in names.items()]


# What is left out.
FILE_NOT_READ = Note("files_not_read", "The file {each} holds no CIM model, and is not read.")
NOT_IN_EQUIPMENT = Note(
    "not_in_equipment",
    "{each} is named in the files, but no EQ file defines it. It is left out, with any power that "
    "it has. Is an EQ file missing, or of another model?",
)
DANGLING = Note(
    "dangling_references", "The {each} refers to an object that no file defines, and is not used."
)
BROKEN = Note(
    "broken_elements",
    "{each} is left out: it has too few or too many terminals, or one that is at no node.",
)
SPARE_TERMINAL = Note(
    "broken_elements", "Transformer {each} has a terminal without a winding, which is left out."
)
IDLE_AND_UNMODELLED = Note(
    "unmodelled_elements", "{each} cannot be modelled. It is switched off, and is left out."
)
LIMITS_NOT_KEPT = Note("limits_not_kept", "The current or power limit of {ids} is not kept.")
TEMPORARY_LIMITS = Note(
    "limits_not_kept",
    "{each} has only temporary limits at a terminal, and those are no continuous rating. Without a "
    "permanent limit at another terminal, or a ratedS or ratedCurrent, it is unrated: add a PATL.",
)
NEGATIVE_RATING = Note("limits_not_kept", "A rating of {ids} is negative, and is not used.")
LIMIT_ABOVE_NAMEPLATE = Note(
    "limit_above_nameplate",
    "Transformer {each} has permanent limits above its ratedS at every winding. Its loading refers "
    "to those limits.",
)

# How the files are taken.
SI_UNITS = Note(
    "units_assumed", "The values are taken to be in V, W and m, and not in CGMES's kV, MW and km."
)
CGMES_UNITS = Note(
    "units_assumed",
    "The files leave their units in doubt. The values are taken to be in kV, MW and km, and not in "
    "V, W and m.",
)
PER_UNIT_VOLTAGE = Note("units_assumed", "The voltage stated for {ids} is taken to be per unit.")
OUTPUT_POSITIVE = Note(
    "signs_assumed",
    "The generators seem to state their output as positive, against CIM's rule. So the sign of the "
    "power of {ids} is assumed to be reversed. Check that.",
)
TAKEN_AS_DRAWING = Note(
    "signs_assumed",
    "{each} has a positive p, and is assumed to draw that power, by CIM's rule. If it feeds in, "
    "make its p negative.",
)
FREQUENCY = Note("frequency_assumed", "No frequency is stated, so 50 Hz is assumed.")
CHARGING_AT_60_HZ = Note(
    "frequency_assumed",
    "No frequency is stated. SV fits only if the lines' bch is for 50 Hz and the network runs at "
    "60 Hz, so bch is taken 1.2 times.",
)
NOMINAL_FROM_RATING = Note(
    "nominal_voltage_assumed",
    "Node {each} has no BaseVoltage. The rated voltage of its equipment is taken.",
)

# Where the state comes from.
POWER_FROM_SV = Note(
    "power_from_sv", "No SSH gives the power of {ids}. It is taken from SV, as constant power."
)
POWER_FROM_EQ = Note(
    "power_from_eq", "Neither SSH nor SV gives the power of {ids}. It is taken from EQ."
)
POWER_MISSING = Note(
    "power_missing", "No file gives the active or the reactive power of {ids}. It counts as 0."
)
NORMAL_STATE = Note(
    "normal_state", "No SSH or SV gives the position of {ids}. The normal one is taken."
)
OTHER_POSITION_IN_SV = Note(
    "sv_position_not_used", "SV has {each} at another position than SSH. That of SSH is taken."
)
OTHER_STATUS_IN_SV = Note(
    "sv_position_not_used",
    "The SvStatus of {ids} differs from what SSH or EQ has, and is not used.",
)
SV_NOT_SOLVED = Note(
    "sv_not_solved",
    "SV holds no solved power flow, so the powers taken from it may be placeholders. Run a power "
    "flow before exporting, or add SSH.",
)
SV_WITHOUT_SOLUTION = Note(
    "sv_mismatch", "SV holds voltages, but the network as read has no power flow near them."
)
SV_NOT_COMPARED = Note(
    "sv_not_compared", "The network is too large or too meshed to be compared with its SV voltages."
)

# Sources and controls.
SLACK = Note("slack", "{each} is taken as a source: it holds its voltage, and supplies the rest.")
SLACK_ASSUMED = Note(
    "slack_assumed",
    "Nothing that feeds its part of the network is marked as the slack, so {each} is taken as one.",
)
VOLTAGE_ASSUMED = Note(
    "voltage_assumed", "No plausible voltage is stated for {ids}. It holds 1 pu."
)
TARGET_NOT_USED = Note(
    "target_not_used",
    "The voltage target of {ids} differs from SV. The powers are SV's, so SV's voltage is held.",
)
SOURCE_LIMITS = Note(
    "limits_not_kept",
    "Source {each} supplies whatever is drawn: its limits on P and Q are not kept.",
)
SOURCE_LIMIT_BROKEN = Note(
    "source_limit_broken",
    "As stored, source {each} must supply a power outside its minP and maxP. No result keeps to "
    "those limits.",
)
SOURCE_IMPEDANCE = Note(
    "source_impedance_not_used", "The short-circuit impedance of {ids} is not used: it is ideal."
)
REMOTE_CONTROL = Note(
    "remote_control",
    "{each} controls the voltage of another bus. Here it holds its own: at its SV voltage, or else "
    "at the target in per unit.",
)
DC_LINK = Note(
    "dc_links", "Converter {each} exchanges the power that SSH gives it. Its DC side is not solved."
)
Q_LIMITS = Note("q_limits_not_kept", "{each} holds its voltage whatever reactive power that takes.")
CONTROLS_FROZEN = Note(
    "objects_not_run", "The control of {ids} is not run: taps and set points are frozen as stored."
)
BOUNDARY_INJECTIONS = Note(
    "boundary_injections",
    "{each} is out of service: the network that it stands for is in the files itself.",
)

# Loads.
PER_PHASE_POWER = Note(
    "balanced_model", "The model is balanced: the per-phase power of {ids} is summed."
)
RESPONSE_NOT_USED = Note(
    "constant_power",
    "{each} has a LoadResponseCharacteristic, but counts as constant power, as it does in SV.",
)
RESPONSE_USED = Note(
    "voltage_dependent_loads", "{each} varies with its voltage, by its LoadResponseCharacteristic."
)
RESPONSE_APPROXIMATED = Note(
    "load_response_approximated",
    "The voltage exponents of {ids} are taken as the shares of constant power, current and "
    "impedance that have the same slope at 1 pu.",
)
AVERAGED_SHARES = Note(
    "averaged_load_shares",
    "At bus {ids}, the loads' voltage dependence applies to the net power, generation included.",
)
COUPLED_SHARES = Note(
    "coupled_load_shares",
    "The voltage-dependent load at {ids} is on a coupled busbar. pandapower applies one bus's "
    "shares to all that are coupled, so its figures may differ from the sweep's.",
)

# Branches and switches.
BALANCED_MATRIX = Note(
    "balanced_lines",
    "The phase matrix of {ids} is balanced as if the line were transposed: the mean self impedance "
    "less the mean mutual one, with any neutral earthed at both ends.",
)
LENGTH_ASSUMED = Note("length_assumed", "Line {each} has no length, and counts as 1 km long.")
SAME_LEVEL = Note(
    "mixed_voltages",
    "{each} joins buses of different nominal voltages. The kV carry over, on one per-unit base.",
)
TWO_LEVELS = Note(
    "mixed_voltages",
    "{each} joins buses whose nominal voltages are over 15 % apart. It is assumed to act as a "
    "transformer at their ratio, with any ohms on the side of its first terminal.",
)
RATIO_IN_SHUNT = Note(
    "mixed_voltages",
    "{each} joins buses of different nominal voltages, and its negative bch holds their ratio, as "
    "PowSyBl writes it. It acts as a transformer at that ratio.",
)
OPEN_ENDED = Note(
    "open_ended_lines",
    "Line {each} is disconnected at one end. It counts as off at both, without its charging.",
)
LINES_AS_SWITCHES = Note(
    "lines_as_switches", "The files have no switchgear, so every line counts as a switch."
)
LINES_AS_TIES = Note(
    "lines_taken_as_ties",
    "The files have no switchgear, so {each}, which is disconnected, is taken for an open tie that "
    "may be closed. Lock in a side table any that may not.",
)
SWITCH_DISCONNECTED = Note(
    "switches_locked",
    "Switch {each} has a terminal that is not connected, so it is locked open. Unlock in a side "
    "table any that may be closed.",
)
LEADS_TO_EARTH = Note(
    "switches_locked", "Switch {each} leads to earth or to an earthed section, and is locked open."
)
PHASES_DISAGREE = Note(
    "position_assumed",
    "Switch {each} and its SwitchPhases differ on whether it is open. It is taken as open.",
)
EARTHED = Note(
    "earthed",
    "{each} earths a section. All that is connected to it as stored is out of service, and stays "
    "dead whatever is switched.",
)
EARTHED_WHILE_FED = Note(
    "earthed", "{each} earths a bus that is fed, which would be a short circuit. It is left out."
)
BUSBAR_OFF = Note(
    "busbars_out_of_service",
    "Busbar {each} is not in service, so its bus is never fed, and nor is any load on it.",
)
BUSBAR_OFF_AT_LIVE_BUS = Note(
    "busbars_out_of_service",
    "Busbar {each} is not in service, but another at its node is. The bus stays in service.",
)
STEP_OUT_OF_RANGE = Note(
    "tap_assumed", "The step of {ids} is outside its lowStep and highStep. It is taken as stated."
)
STEP_NOT_IN_TABLE = Note(
    "tap_assumed", "The table of {ids} lacks its step. stepVoltageIncrement is used instead."
)
LEG_WITHOUT_REACTANCE = Note(
    "impedance_approximated", "A winding of {ids} has no x. It counts as 0."
)
STEPS_AS_RATIOS = Note(
    "tap_assumed", "The step of {ids} holds a ratio, and not a position. It is taken as the ratio."
)
NEUTRAL_VOLTAGE = Note(
    "tap_assumed", "The neutralU of {ids} is not its winding's ratedU. Steps count from ratedU."
)
FIXED_REACTANCE = Note(
    "tap_assumed", "The reactance of {ids} is its winding's at every step: xMax is not used."
)
NO_DEADBAND = Note(
    "tap_assumed", "The control of {ids} has no targetDeadband. A step and 0.002 pu is assumed."
)
NEGATIVE_IRON_LOSS = Note(
    "impedance_approximated", "The iron loss of {ids} is negative, and counts as 0."
)
POSITIVE_SUSCEPTANCE = Note(
    "signs_assumed",
    "The magnetising b of {ids} is positive. It is taken as inductive all the same.",
)
