"""The columns of the tables for planning, and the words in them."""

from feederforge.v1 import site_pb2 as pb
from feederforge_services.tables.common_columns import AMPACITY
from feederforge_services.tables.schema import Column, Schema

KINDS = {
    **dict.fromkeys(("substation", "source", "变电站", "电源"), pb.POINT_KIND_SUBSTATION),
    **dict.fromkeys(("load", "consumer", "负荷", "负荷点"), pb.POINT_KIND_LOAD),
    **dict.fromkeys(("junction", "分支点", "连接点"), pb.POINT_KIND_JUNCTION),
}

_POINT_DATA = (
    Column("id", "point,point id,node,node id,编号,节点", last_resort="name,label,名称"),
    Column("kind", "point type,node type,节点类型", last_resort="type,role,category,类型,类别"),
    Column("kva", unit="kVA", with_unit="*,load,demand,peak,peak load,s,负荷,最大负荷"),
    Column("capacity_kva", unit="kVA", with_unit="capacity,firm capacity,容量,供电容量"),
    Column("generation_kw", unit="kW", with_unit="generation,gen,pv,feed in,发电,发电功率,光伏"),
    Column("max_lines", "max connections,最大出线数", unit="1"),
)
_COORDINATES = (
    Column("x", "easting,east,x coord,x坐标,横坐标", unit="m", with_unit="x"),
    Column("y", "northing,north,y coord,y坐标,纵坐标", unit="m", with_unit="y"),
    Column("lon", "lng,long,longitude,经度", unit="deg", with_unit="x", stands_for="x"),
    Column("lat", "latitude,纬度", unit="deg", with_unit="y", stands_for="y"),
)
POINTS = Schema(
    "points",
    titles="point,sites,站点",
    needs=("id", "kind", "x", "y"),
    columns=(*_POINT_DATA, *_COORDINATES),
    must_be_alone=False,
)
MAP_POINTS = Schema("points", needs=("id", "kind"), columns=_POINT_DATA)

_ROUTE_DATA = (
    Column("from_id", "from,from point,from node,from bus,起点,首端,始端"),
    Column("to_id", "to,to point,to node,to bus,终点,末端"),
    Column("length_m", unit="m", with_unit="length,len,distance,长度,距离"),
    Column("cost_factor", "cost multiplier,造价系数,费用系数", unit="pu", with_unit="cost factor"),
    Column("existing", "is existing,已有,现有,已建"),
    Column("conductor", "cable,cable type,conductor type,导线,导线型号,电缆型号"),
)
_LINE_RESULTS = (
    *("id", "substation", "feeder", "load_kva", "cost"),
    *("circuits", "normally_open", "loading_percent"),
)
ROUTES = Schema(
    "routes",
    titles="route,corridors,路径,走廊",
    needs=("from_id", "to_id"),
    columns=_ROUTE_DATA,
    results=_LINE_RESULTS,
    must_be_alone=False,
)
MAP_LINES = Schema(
    "routes",
    needs=(),
    columns=(*_ROUTE_DATA, Column("bridge"), Column("tunnel"), Column("layer")),
    results=_LINE_RESULTS,
)
MAP_AREAS = Schema("areas", needs=(), columns=(Column("id", last_resort="name,名称"),))

CONDUCTORS = Schema(
    "conductors",
    titles="conductor,catalogue,catalog,cables,导线",
    needs=("conductor", "cost_per_km"),
    columns=(
        Column(
            "conductor",
            "cable,cable type,conductor type,std type,导线,导线型号,电缆型号,型号",
            last_resort="id,name,type,名称",
        ),
        Column("cost_per_km", unit="1/km", with_unit="cost,price,unit cost,造价,单价,单位造价"),
        Column(
            "area_mm2",
            unit="mm2",
            with_unit="*,area,size,section,cross section,q,截面,截面积,标称截面",
        ),
        AMPACITY,
        Column("r_ohm_per_km", unit="ohm/km", with_unit="r,r1,resistance,电阻"),
        Column("x_ohm_per_km", unit="ohm/km", with_unit="x,x1,reactance,电抗"),
        Column("c_nf_per_km", unit="nF/km", with_unit="c,c1,capacitance,电容"),
    ),
    must_be_alone=False,
)
