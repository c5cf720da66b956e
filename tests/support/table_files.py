"""One of each kind of table, with every column filled, and the call that reads it."""

import csv
import io
from typing import Any, NamedTuple

import openpyxl

TABLES = {
    "buses": """\
bus,name,kv,p_kw,q_kvar,is_source,voltage_pu,customers,priority,x,y,min_voltage_pu,max_voltage_pu,\
generation_kw,generation_kvar,storage_kw,storage_kvar,profile,generation_profile,storage_profile,\
station,faulted,held,curtailed_to_kw
S,Station,10,0,0,1,1.02,0,1,0,0,0.95,1.05,,,,,,,,North,0,0,
A,Mill,10,400.5,100,0,,120,2,800,10.5,0.94,1.06,80,10.5,-30,5,homes,sun,homes,Mill yard,0,,45.5
B,Farm,10,300,120.25,0,,35,1,900,700,0.93,1.07,,,,,,,,,1,,
""",
    "branches": """\
branch,name,from_bus,to_bus,r_ohm,x_ohm,closed,switchable,remote,max_a,max_loading_percent,\
length_km,failure_rate,repair_hours,switching_hours,from_device,to_device,\
temporary_failure_rate,max_fault_ka,safety_tag,faulted,held,open_when_normal,left_open
L1,Main,S,A,0.5,0.4,1,0,0,250,80,1.5,0.1,4,1.5,breaker,none,0.3,,,0,0,0,0
L2,Spur,A,B,0.7,0.5,1,1,1,120,90,2,0.25,6,0.5,fuse,switch,0.75,12.5,,1,0,0,1
T,Tie,B,S,0.6,0.45,0,1,0,70,95,2.5,0.2,8,2,switch,disconnector,0.6,16,Permit 7,0,1,1,0
""",
    "profiles": """\
snapshot,date,time,hours,load,generation,storage,source_pu,B,homes,homes_q,sun
day,2027-03-01,06:00,16,0.9,0.5,-0.25,1.01,0.7,0.6,0.4,0.3
""",
    "side": """\
id,failure_rate,repair_hours,switching_hours,from_device,to_device,length_km,max_a,\
max_loading_percent,customers,priority,min_voltage_pu,max_voltage_pu,locked,remote,device,\
profile,generation_profile,storage_profile,\
temporary_failure_rate,max_fault_ka,safety_tag,station,faulted,held,open_when_normal,left_open
L2,0.5,3,0.25,breaker,none,2.25,140,70,,,,,1,0,disconnector,,,,1.25,20,Permit 9,,0,1,1,0
A,,,,,,,,,77,5,0.91,1.08,,,,sun,homes,sun,,,,Mill kiosk,1,,,
""",
    "points": """\
id,kind,x,y,kva,capacity_kva,generation_kw,max_lines
S,substation,0,0,,5000,,4
A,load,800,10.5,400,,50,3
B,load,900,700,250.5,,,
""",
    "routes": """\
from_id,to_id,length_m,cost_factor,existing,conductor
S,A,1200.5,1.5,1,thin
A,B,900,2,0,
""",
    "conductors": """\
conductor,cost_per_km,area_mm2,max_a,r_ohm_per_km,x_ohm_per_km,c_nf_per_km
thin,20000,50,170,0.64,0.12,190
""",
    "jobs": """\
job,duration,earliest_start,latest_finish,crews,lost_kwh,work_cost,failure_cost,failure_growth,branch
Trim,1,2,3,2,150,900,40.5,0.1,L1
Paint,2,1,3,1,0,300,10,0.02,
""",
    "days": """\
day,date,crews,price,load_factor,work_factor
1,2027-03-01,2,0.15,0.8,1
2,2027-03-02,3,0.25,0.9,1.5
3,2027-03-03,3,0.2,0.7,1
""",
    "rules": "rule,first,second\napart,Trim,Paint\n",
    "costs": "job,start_day,cost\nTrim,2,120.5\n",
    "starts": "job,start_day\nTrim,3\nPaint,2027-03-01\n",
}


class Read(NamedTuple):
    data: Any
    warnings: list


def without_origins(network):
    """Return a network without the files and rows that its profile names came from."""
    for entry in network.message.profile_origins:
        entry.ClearField("origin")
    return Read(network.message, network.warnings)


def read_network(suite, folder, **reading):
    return without_origins(suite.load_network(folder, **reading))


def read_side_table(suite, folder, **reading):
    return without_origins(suite.load_network(folder, list(folder.glob("side.*")), **reading))


def read_profiles(suite, folder, **reading):
    warnings = []
    path = next(folder.glob("profiles.*"))
    return Read(
        suite.load_profiles(path, suite.load_network(folder), warnings.append, **reading), warnings
    )


def read_site(suite, folder, **reading):
    site = suite.load_site(folder, folder, **reading)
    return Read(site.message, site.warnings)


def read_catalogue(suite, folder, **reading):
    catalogue = suite.load_catalogue(folder, **reading)
    return Read(catalogue.conductors, catalogue.warnings)


def read_starts(suite, folder, **reading):
    warnings = []
    path = next(folder.glob("starts.*"))
    return Read(
        suite.load_starts(path, suite.load_works(folder), warnings.append, **reading), warnings
    )


def read_works(suite, folder, **reading):
    """Return the works without the files and rows that they came from."""
    works = suite.load_works(folder, **reading)
    for entry in [*works.message.jobs, *works.message.rules]:
        entry.ClearField("origin")
    return Read(works.message, works.warnings)


READERS = {
    "buses": read_network,
    "branches": read_network,
    "profiles": read_profiles,
    "side": read_side_table,
    "points": read_site,
    "routes": read_site,
    "conductors": read_catalogue,
    "starts": read_starts,
    "jobs": read_works,
    "days": read_works,
    "rules": read_works,
    "costs": read_works,
}


def rows_in(text):
    return list(csv.reader(text.splitlines()))


def rows_of(path):
    return rows_in(path.read_text())


def as_csv(rows, separator=",", ending="\n", encoding="utf-8"):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, lineterminator=ending).writerows(rows)
    return buffer.getvalue().encode(encoding)


def book_of(**tables):
    """Return a workbook with a sheet for each table's text, in which numbers are numbers."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, text in tables.items():
        sheet = book.create_sheet(title)
        for row in rows_in(text):
            sheet.append([_typed(cell) for cell in row])
    return book


def _typed(cell):
    try:
        return float(cell)
    except ValueError:
        return cell or None


def messages(warnings, code):
    """Return the messages of the warnings with this code, as one text."""
    return "\n".join(warning.message for warning in warnings if warning.code == code)
