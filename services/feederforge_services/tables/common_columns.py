"""Columns that several kinds of table have."""

from feederforge_services.tables.schema import Column

RATINGS = "rating,rated,capacity,thermal rating,thermal limit,normal rating,limit,容量,额定容量"

AMPACITY = Column(
    "max_a",
    "ampacity,amps,载流量,额定电流,允许电流,最大电流,允许载流量",
    unit="A",
    with_unit=f"{RATINGS},imax,max i,max current,rated current,current rating,current limit",
)
