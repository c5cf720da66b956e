"""The columns of a network's tables, and the words in them."""

from feederforge.transport.fault_columns import FAULTED, HELD, LEFT_OPEN, OPEN_WHEN_NORMAL
from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.arrays import Flags
from feederforge_services.tables.common_columns import AMPACITY, RATINGS
from feederforge_services.tables.schema import Column, Schema
from feederforge_services.tables.table import BOOLEANS, Table

CURTAILED_TO_KW = "curtailed_to_kw"  # the generation at a bus
BUS_COLUMNS = ("bus", "kv", "p_kw", "q_kvar", "is_source")
BRANCH_COLUMNS = ("branch", "from_bus", "to_bus", "r_ohm", "x_ohm", "closed")
DEVICE_COLUMNS = ("from_device", "to_device")
DEVICES = {
    "": pb.DEVICE_UNSPECIFIED,
    "none": pb.DEVICE_NONE,
    "breaker": pb.DEVICE_BREAKER,
    "fuse": pb.DEVICE_FUSE,
    "switch": pb.DEVICE_SWITCH,
    "disconnector": pb.DEVICE_DISCONNECTOR,
    "recloser": pb.DEVICE_RECLOSER,
}
# With those that are read, but never written.
DEVICE_WORDS = {
    **DEVICES,
    **dict.fromkeys(("cb", "circuit breaker", "断路器"), pb.DEVICE_BREAKER),
    **dict.fromkeys(("lbs", "load break switch", "负荷开关"), pb.DEVICE_SWITCH),
    **dict.fromkeys(("isolator", "隔离开关", "刀闸"), pb.DEVICE_DISCONNECTOR),
    **dict.fromkeys(("auto recloser", "auto-recloser", "重合器"), pb.DEVICE_RECLOSER),
    "熔断器": pb.DEVICE_FUSE,
    "无": pb.DEVICE_NONE,
}
# The field of BranchReliability that each column sets.
FAILURE_COLUMNS = {
    "failure_rate": "failures_per_year",
    "repair_hours": "repair_hours",
    "switching_hours": "switching_hours",
    "temporary_failure_rate": "temporary_failures_per_year",
}
RATE_COLUMNS = ("failure_rate", "temporary_failure_rate")  # each may be given per km
SAFETY_TAG = "safety_tag"  # "tag" alone is often an asset's number, and must not lock its switch
NO_TAG_WORDS = ("0", "no", "false", "none", "nan", "n/a", "-", "否", "无")

_OPEN = ("open", "opened", "normally open", "n.o.", "n/o", "分", "分闸", "断开", "常开")
_CLOSED = ("closed", "close", "normally closed", "合", "合闸", "闭合", "常闭")
CLOSED_WORDS = (
    BOOLEANS
    | dict.fromkeys((*_OPEN, "o"), False)
    | dict.fromkeys((*_CLOSED, "c", "nc", "n.c.", "n/c"), True)
)
# Under a header like "Open", "on" may be said of the switch, and beside NC, "NO" is not "no".
OPEN_WORDS = (
    {word: meaning for word, meaning in BOOLEANS.items() if word not in ("on", "off")}
    | dict.fromkeys(_OPEN, True)
    | dict.fromkeys(_CLOSED, False)
)
BUS_TYPES = {
    **dict.fromkeys(("slack", "source", "swing", "ref", "电源", "平衡节点"), True),
    **dict.fromkeys(("pq", "load", "负荷", "pq节点", "负荷节点"), False),
}

_FAILURE_RATES = "failure rate,fault rate,outage rate,lambda,λ,故障率"
_TEMPORARY_RATES = (
    "temporary failure rate,temporary fault rate,transient failure rate,transient fault rate,"
    "瞬时故障率"
)

_GENERATION = "generation,gen,发电,发电功率"
_STORAGE = "storage,储能"

_BUS_DATA = (
    Column(
        "customers",
        "customer count,number of customers,no of customers,num customers,consumers,用户数,户数",
        unit="1",
    ),
    Column("priority", "load priority,优先级", unit="1"),
    Column(
        "min_voltage_pu",
        "min vm pu",
        unit="pu",
        with_unit="vmin,umin,min voltage,minimum voltage,电压下限,最低电压",
    ),
    Column(
        "max_voltage_pu",
        "max vm pu",
        unit="pu",
        with_unit="vmax,umax,max voltage,maximum voltage,电压上限,最高电压",
    ),
    Column("station", "station name,substation,substation name,厂站,所属厂站"),
)
_FAULT_MARKS = (Column(FAULTED, "is faulted"), Column(HELD))
_PROFILE_NAMES = (Column("profile"), Column("generation_profile"), Column("storage_profile"))
_BRANCH_DATA = (
    AMPACITY,
    Column(
        "max_loading_percent",
        unit="%",
        with_unit="max loading,maximum loading,loading limit,最大负载率,负载率上限",
    ),
    Column("length_km", unit="km", with_unit="length,len,l,line length,distance,长度,线路长度"),
    Column("failure_rate", "failures per year", unit="1/yr", with_unit=_FAILURE_RATES),
    Column(
        "failure_rate_per_km",
        unit="1/km/yr",
        with_unit=_FAILURE_RATES,
        stands_for="failure_rate",
    ),
    Column(
        "temporary_failure_rate",
        "temporary failures per year",
        unit="1/yr",
        with_unit=_TEMPORARY_RATES,
    ),
    Column(
        "temporary_failure_rate_per_km",
        unit="1/km/yr",
        with_unit=_TEMPORARY_RATES,
        stands_for="temporary_failure_rate",
    ),
    Column("repair_hours", unit="h", with_unit="repair time,repair,mttr,修复时间,平均修复时间"),
    Column(
        "switching_hours", unit="h", with_unit="switching time,switching,mtts,切换时间,倒闸时间"
    ),
    Column("from_device", "首端设备,首端开关"),
    Column("to_device", "末端设备,末端开关"),
    Column("remote", "remote control,remote controlled,遥控"),
    Column(LEFT_OPEN),
    Column(OPEN_WHEN_NORMAL),
    Column(SAFETY_TAG),
    Column("max_fault_ka", unit="kA", with_unit="max fault,max fault current,short circuit rating"),
)

BUSES = Schema(
    "buses",
    titles="bus,bus data,nodes,node,node data,节点,节点数据,母线",
    needs=BUS_COLUMNS,
    columns=(
        Column(
            "bus",
            "bus id,bus no,bus number,node,node id,node no,node number,节点,节点号,节点编号,母线",
            last_resort="id,name,bus name,node name,编号,名称,节点名称",
        ),
        Column("name", "bus name,node name,名称,节点名称"),
        Column(
            "kv",
            unit="kV",
            with_unit="*,voltage,nominal voltage,rated voltage,base voltage,voltage level,nominal,"
            "base,v,u,vn,un,vnom,电压,额定电压,电压等级,基准电压",
        ),
        Column(
            "p_kw",
            unit="kW",
            with_unit="*,p,pd,pl,pload,load,load p,demand,active power,real power,active load,"
            "有功,有功功率,有功负荷,负荷",
        ),
        Column(
            "q_kvar",
            unit="kvar",
            with_unit="*,q,qd,ql,qload,load,load q,demand,reactive power,reactive load,"
            "无功,无功功率,无功负荷,负荷",
        ),
        Column("generation_kw", unit="kW", with_unit=f"{_GENERATION},pg,pgen,generation p"),
        Column("generation_kvar", unit="kvar", with_unit=f"{_GENERATION},qg,qgen,generation q"),
        Column(CURTAILED_TO_KW, unit="kW"),
        Column("storage_kw", unit="kW", with_unit=f"{_STORAGE},storage p"),
        Column("storage_kvar", unit="kvar", with_unit=f"{_STORAGE},storage q"),
        Column(
            "is_source",
            "source,slack,is slack,swing,电源,电源点,是否电源,平衡节点",
            last_resort="bus type,node type,type,节点类型,类型",
        ),
        Column(
            "voltage_pu",
            unit="pu",
            with_unit="voltage,source voltage,set point,v,u,vm,vset,电压,电源电压",
        ),
        Column(
            "x",
            "easting,x coord,x坐标,横坐标",
            "m",
            with_unit="x",
            last_resort="lon,lng,longitude,经度",
        ),
        Column(
            "y",
            "northing,y coord,y坐标,纵坐标",
            "m",
            with_unit="y",
            last_resort="lat,latitude,纬度",
        ),
        *_BUS_DATA,
        *_PROFILE_NAMES,
        *_FAULT_MARKS,
    ),
)

BRANCHES = Schema(
    "branches",
    titles="branch,branch data,lines,line,line data,sections,支路,支路数据,线路",
    needs=BRANCH_COLUMNS,
    columns=(
        Column(
            "branch",
            "branch id,branch no,branch number,line,line id,line no,line number,section id,"
            "支路,支路号,支路编号,线路编号",
            last_resort="id,name,section,branch name,line name,线路,编号,名称,线路名称",
        ),
        Column("name", "branch name,line name,名称,线路名称"),
        Column(
            "from_bus",
            "from,from node,from id,fbus,bus from,bus1,node1,bus a,sending bus,sending end,"
            "start node,起点,首端,始端,首端节点,起始节点,首节点",
        ),
        Column(
            "to_bus",
            "to,to node,to id,tbus,bus to,bus2,node2,bus b,receiving bus,receiving end,"
            "end node,终点,末端,末端节点,终止节点,末节点",
        ),
        Column("r_ohm", unit="ohm", with_unit="r,r1,resistance,电阻"),
        Column("x_ohm", unit="ohm", with_unit="x,x1,reactance,电抗"),
        Column("r_ohm_per_km", unit="ohm/km", with_unit="r,r1,resistance,电阻", stands_for="r_ohm"),
        Column("x_ohm_per_km", unit="ohm/km", with_unit="x,x1,reactance,电抗", stands_for="x_ohm"),
        Column(
            "closed",
            "status,state,switch status,switch state,normal state,normal status,is closed,"
            "normally closed,状态,开关状态,闭合,是否闭合",
        ),
        Column("open", "is open,normally open,normal open,常开,是否断开", stands_for="closed"),
        Column("switchable", "has switch,is switchable,可操作,可开断"),
        Column("max_kva", unit="kVA", with_unit=f"{RATINGS},smax,rate a", stands_for="max_a"),
        *_BRANCH_DATA,
        *_FAULT_MARKS,
    ),
)

PROFILE_KEYS = ("generator", "sgen", "gen", "storage")  # a side table gives these only a profile
KEY_COLUMNS = ("id", "element", "branch", "line", "trafo", "switch", "load", *PROFILE_KEYS, "bus")
SIDE_TABLE = Schema(
    "data",
    needs=("id",),
    columns=(
        Column("id", last_resort="name,mrid,element id,asset id,编号,名称"),
        Column("element"),
        Column("branch", "branch id,支路"),
        Column("line", "line id,线路"),
        Column("trafo", "transformer,变压器"),
        Column("switch", "switch id,开关"),
        Column("load", "load id"),
        Column("generator", "generator id"),
        Column("sgen", "sgen id"),
        Column("gen", "gen id"),
        Column("storage", "storage id,battery,battery id"),
        Column("bus", "bus id,node,node id,节点,母线"),
        *_BUS_DATA,
        *_PROFILE_NAMES,
        *_BRANCH_DATA,
        *_FAULT_MARKS,
        Column("locked", "lock,闭锁"),
        Column("device", "device type,设备类型"),
    ),
)

FACTOR_COLUMNS = ("load", "generation", "storage")
PROFILES = Schema(
    "profiles",
    titles="profile,snapshots,load profile,load profiles,负荷曲线",
    needs=("snapshot", "hours"),
    columns=(
        Column("snapshot", last_resort="time,timestamp,step,case,scenario,id,name,时段,时刻,场景"),
        Column(
            "time",
            last_resort="timestamp,date time,date and time,time utc,timestamp utc,local time,"
            "time of day,zeitstempel,zeit,uhrzeit,时间,时刻",
            gives_way=True,
        ),
        Column("date", last_resort="day,datum,日期", gives_way=True),
        Column("hours", "小时数", unit="h", with_unit="duration,weight,时长,持续时间"),
        Column(
            "load",
            "load factor,load multiplier,负荷系数",
            unit="pu",
            with_unit="load,demand,负荷",
        ),
        Column(
            "generation",
            "generation factor,gen factor,发电系数,出力系数",
            unit="pu",
            with_unit="generation,gen,发电,出力",
        ),
        Column(
            "storage",
            "storage factor,battery factor,储能系数",
            unit="pu",
            with_unit=_STORAGE,
            gives_way=True,
        ),
        Column("source_pu", unit="pu", with_unit="source,source voltage,电源电压"),
    ),
)


def open_flags(table: Table, column: str) -> Flags:
    """Return a column that says which switches are open. An empty cell is closed."""
    cells = table.texts(column)
    if "NO" in cells and "YES" not in cells and len(set(cells)) > 1:
        problem = 'is "NO", which may be "no" or "normally open". Write open or closed.'
        table.complain(cells.index("NO"), f"{table.called(column)} {problem}")
    return table.flags(column, default=False, words=OPEN_WORDS)


def tag_in(text: str) -> str:
    """Return the tag in a cell, which is empty if the cell says that there is none."""
    return "" if text.lower() in NO_TAG_WORDS else text
