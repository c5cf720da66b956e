"""pandapower's own tables and columns that need no mention, although they are not read."""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# The file's entries that are read, or that bear on no answer: its state, costs for an optimal power
# flow, measurements, groups and drawings. A DC bus carries nothing, since converters are refused.
QUIET_ENTRIES = _names("""
    name f_hz sn_mva sn_kva user_pf_options version format_version converged OPF_converged
    std_types dtypes index_names poly_cost pwl_cost measurement group substation bus_dc
    bus_geodata line_geodata bus_dc_geodata line_dc_geodata
""")

# In any table: labels, with those of SimBench and of pandapower's converters, and what only an
# optimal power flow asks for.
QUIET_COLUMNS = _names("""
    name type std_type zone geo coords description substation subnet voltLvl phys_type
    origin_id origin_class equipment folder_id sernum for_name chr_name pf_name pf_converged
    line_idx section_idx substat controllable min_p_mw max_p_mw min_q_mvar max_q_mvar
""")

# In any table, from pandapower's CGMES converter: where each element came from, and settings that
# it has already turned into pandapower's own columns.
CGMES_COLUMNS = _names("""
    origin_profile cim_topnode diagram ConnectivityNodeContainer_id EquipmentContainer_id
    Substation_id Busbar_id Busbar_name GeographicalRegion_id GeographicalRegion_name
    SubGeographicalRegion_id SubGeographicalRegion_name
    terminal terminal_from terminal_to terminal_bus terminal_element
    terminal_hv terminal_mv terminal_lv
    PowerTransformerEnd_id_hv PowerTransformerEnd_id_mv PowerTransformerEnd_id_lv
    tapchanger_class tapchanger_id tapchanger2_class tapchanger2_id
    OperationalLimitType.limitType_hv OperationalLimitType.limitType_mv
    OperationalLimitType.limitType_lv OperationalLimitType.acceptableDuration_hv
    OperationalLimitType.acceptableDuration_mv OperationalLimitType.acceptableDuration_lv
    RegulatingControl.mode RegulatingControl.targetValue RegulatingControl.enabled
    referencePriority governorSCD sVCControlMode
""")

_CURVES = """
    reactive_capability_curve curve_style id_q_capability_characteristic
    id_q_capability_curve_characteristic
"""
_TAPS = """
    tap_min tap_max tap2_min tap2_max tap_phase_shifter tap2_phase_shifter id_characteristic_table
    vector_group oltc power_station_unit pt_percent
"""
_BY_PHASE = "sn_mva sn_a_mva sn_b_mva sn_c_mva current_source"

# By table: nameplates, short-circuit and zero-sequence data, and what pandapower itself is given
# when an element or an option calls for it.
QUIET_COLUMNS_OF = {
    "line": _names("""
        r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree alpha q_mm2
        temperature_degree_celsius tdpf wind_speed_m_per_s wind_angle_degree emissivity
        conductor_outer_diameter_m air_temperature_degree_celsius solar_absorptivity
        reference_temperature_degree_celsius solar_radiation_w_per_sq_m r_theta_kelvin_per_mw
        mc_joule_per_m_k
    """),
    "trafo": _names(f"""
        {_TAPS} vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial xn_ohm rn_ohm
        vk_percent_characteristic vkr_percent_characteristic
    """),
    "trafo3w": _names(f"""
        {_TAPS} vk0_hv_percent vk0_mv_percent vk0_lv_percent
        vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent
        vk_hv_percent_characteristic vk_mv_percent_characteristic vk_lv_percent_characteristic
        vkr_hv_percent_characteristic vkr_mv_percent_characteristic vkr_lv_percent_characteristic
    """),
    "impedance": _names("rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu"),
    "ext_grid": _names("""
        s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max r0x0_min x0x_max x0x_min slack_weight
        p_mw q_mvar
    """),
    "gen": _names(f"""
        {_CURVES} sn_mva vn_kv xdss_pu rdss_ohm rdss_pu cos_phi pg_percent power_station_trafo
        slack_weight min_vm_pu max_vm_pu
    """),
    "sgen": _names(f"""
        {_CURVES} sn_mva k rx current_source generator_type lrc_pu max_ik_ka kappa
        vn_kv rdss_ohm xdss_pu
    """),
    "load": _names("sn_mva"),
    "motor": _names("cos_phi_n efficiency_n_percent lrc_pu rx vn_kv"),
    "asymmetric_load": _names(_BY_PHASE),
    "asymmetric_sgen": _names(_BY_PHASE),
    "storage": _names("""
        sn_mva soc_percent min_e_mwh max_e_mwh efficiency_percent self-discharge_percent_per_day
    """),
    "shunt": _names("max_step id_characteristic_table"),
    "xward": _names("r_ohm x_ohm vm_pu slack_weight"),
    "dcline": _names("""
        from_bus to_bus p_mw loss_percent loss_mw vm_from_pu vm_to_pu
        min_q_from_mvar min_q_to_mvar max_q_from_mvar max_q_to_mvar
    """),
    "svc": _names("""
        bus x_l_ohm x_cvar_ohm set_vm_pu thyristor_firing_angle_degree
        min_angle_degree max_angle_degree
    """),
    "ssc": _names("bus r_ohm x_ohm set_vm_pu vm_internal_pu va_internal_degree"),
    "trafo_characteristic_table": _names("""
        id_characteristic step voltage_ratio angle_deg vk_percent vkr_percent
        vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent
    """),
    "shunt_characteristic_table": _names("id_characteristic step p_mw q_mvar"),
}
