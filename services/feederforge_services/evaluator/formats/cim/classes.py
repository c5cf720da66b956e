"""CIM's classes, by what becomes of them. Where order matters, it is that of the ids."""

from feederforge.v1 import network_pb2 as pb

MAIN_SWITCHES = {
    "Breaker": pb.DEVICE_BREAKER,
    "Disconnector": pb.DEVICE_DISCONNECTOR,
    "LoadBreakSwitch": pb.DEVICE_SWITCH,
    "Switch": pb.DEVICE_SWITCH,
}
FURTHER_SWITCHES = {  # numbered after the main ones
    "Recloser": pb.DEVICE_RECLOSER,
    "DisconnectingCircuitBreaker": pb.DEVICE_BREAKER,
    "ProtectedSwitch": pb.DEVICE_BREAKER,
    "Sectionaliser": pb.DEVICE_SWITCH,
    "Fuse": pb.DEVICE_FUSE,
    "Jumper": pb.DEVICE_DISCONNECTOR,
}
SWITCHES = MAIN_SWITCHES | FURTHER_SWITCHES
IMPEDANCES = ("EquivalentBranch", "SeriesCompensator")
SERIES_EQUIPMENT = {"ACLineSegment", "GroundDisconnector", *SWITCHES, *IMPEDANCES}

WINDINGS = ("PowerTransformerEnd", "TransformerWinding")  # the second is CIM14's
TAP_CHANGERS = (
    "RatioTapChanger",
    "PhaseTapChangerLinear",
    "PhaseTapChangerAsymmetrical",
    "PhaseTapChangerSymmetrical",
    "PhaseTapChangerTabular",
)

CONSUMERS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply", "CustomerLoad")
INFEEDS = (
    "ExternalNetworkInjection",
    "SynchronousMachine",
    "EnergySource",
    "PowerElectronicsConnection",
    "EquivalentInjection",
)
CONVERTERS = ("VsConverter", "CsConverter")  # modelled only as the ends of a DC link
INVERTER_UNITS = ("PhotoVoltaicUnit", "PhotovoltaicUnit", "PowerElectronicsWindUnit", "BatteryUnit")
SHUNTS = (
    "LinearShuntCompensator",
    "NonlinearShuntCompensator",
    "StaticVarCompensator",
    "EquivalentShunt",
    "ShuntCompensator",
)
MODELLED = {
    "PowerTransformer",
    "TransformerWinding",
    "AsynchronousMachine",
    *SERIES_EQUIPMENT,
    *CONSUMERS,
    *INFEEDS,
    *SHUNTS,
}

# These have terminals, but carry no power of their own in a balanced network.
CONNECTORS = ("BusbarSection", "Junction")
EARTHING = ("Ground", "GroundingImpedance", "PetersenCoil", "SurgeArrester")

# These can change no answer, or are read by way of what refers to them.
BOOKKEEPING = {
    "Bay",
    "BoundaryPoint",
    "ConformLoadGroup",
    "ConnectivityNodeContainer",
    "CoordinateSystem",
    "Diagram",
    "DiagramObject",
    "DiagramObjectGluePoint",
    "DiagramObjectPoint",
    "DiagramObjectStyle",
    "DiagramStyle",
    "EnergySchedulingType",
    "EquivalentNetwork",
    "Feeder",
    "GeneratingUnit",
    "GeographicalRegion",
    "Ground",
    "HydroGeneratingUnit",
    "IEC61970CIMVersion",
    "Line",
    "LoadArea",
    "LoadResponseCharacteristic",
    "Location",
    "Name",
    "NameType",
    "NameTypeAuthority",
    "NonConformLoadGroup",
    "NuclearGeneratingUnit",
    "OperationalLimitSet",
    "OperationalLimitType",
    "PerLengthPhaseImpedance",
    "PerLengthSequenceImpedance",
    "PhaseTapChangerTable",
    "PositionPoint",
    "RatioTapChangerTable",
    "SolarGeneratingUnit",
    "SubGeographicalRegion",
    "SubLoadArea",
    "Substation",
    "SvPowerFlow",
    "TextDiagramObject",
    "ThermalGeneratingUnit",
    "TopologicalIsland",
    "TopologicalNode",
    "VisibilityLayer",
    "VoltageLevel",
    "WindGeneratingUnit",
}
