"""The columns of the maintenance tables, and the words in them."""

from feederforge.v1 import maintenance_pb2 as pb
from feederforge_services.tables.schema import Column, Schema

RULE_KINDS = {
    "together": pb.RULE_KIND_TOGETHER,
    "apart": pb.RULE_KIND_APART,
    "then": pb.RULE_KIND_THEN,
    "同时": pb.RULE_KIND_TOGETHER,
    "互斥": pb.RULE_KIND_APART,
}

_JOB = Column(
    "job",
    "job id,job no,task,task id,work order,任务,任务编号,检修任务,检修项目",
    last_resort="id,name,job name,task name,编号,名称",
)
_START_DAY = Column("start_day", last_resort="start,start date,开始日期,开工日期")

JOBS = Schema(
    "jobs",
    titles="job,tasks,work orders,任务,检修任务",
    needs=("job", "duration"),
    columns=(
        _JOB,
        # Hours are not converted: a working day may have 8 of them, or 24.
        Column("duration", "days,duration days,工期,天数,检修天数", unit="days", converts=False),
        Column("earliest_start", "earliest,not before,release date,最早开始,最早开始日期,最早开工"),
        Column(
            "latest_finish",
            "deadline,due,due date,latest end,finish by,最晚完成,最迟完成,最晚完成日期,截止日期",
        ),
        Column("crews", "crews needed,crews required,teams,班组数,所需班组", unit="1"),
        Column(
            "lost_kwh",
            unit="kWh",
            same_unit="kWh/day",
            with_unit="lost energy,energy not supplied,ens,损失电量",
        ),
        Column(
            "work_cost",
            "labour cost,labor cost,检修费用",
            unit="1",
            with_unit="work cost",
            same_unit="1/day",
        ),
        Column(
            "failure_cost",
            "故障费用,故障损失",
            unit="1",
            with_unit="failure cost",
            same_unit="1/day",
        ),
        Column("failure_growth", unit="pu", with_unit="failure growth"),
        Column("branch", "branch id,line,line id,支路,线路,停电线路"),
    ),
)

DAYS = Schema(
    "days",
    titles="day,calendar,日历",
    needs=("day", "crews"),
    columns=(
        Column("day", "day no,day number,天"),
        Column("date", "日期", stands_for="day"),
        Column("crews", "crews available,available crews,teams,班组数,可用班组", unit="1"),
        Column("price", unit="1/kWh", with_unit="price,energy price,tariff,电价"),
        Column("load_factor", "负荷系数", unit="pu", with_unit="load factor,load"),
        Column("work_factor", unit="pu", with_unit="work factor"),
    ),
)

RULES = Schema(
    "rules",
    titles="rule,constraints,dependencies,规则,约束",
    needs=("rule", "first", "second"),
    columns=(
        Column("rule", "constraint,规则,约束", last_resort="type,kind,类型"),
        Column("first", "first job,job 1,job a,predecessor,任务1,前序任务"),
        Column("second", "second job,job 2,job b,successor,任务2,后续任务"),
    ),
)

COSTS = Schema(
    "costs",
    titles="cost,start costs,费用",
    needs=("job", "start_day", "cost"),
    columns=(_JOB, _START_DAY, Column("cost", "费用,成本", unit="1", with_unit="cost")),
)

SCHEDULE = Schema(
    "schedule",
    needs=("job", "start_day"),
    columns=(_JOB, _START_DAY),
    must_be_alone=False,
    results=(
        *("finish_day", "start_date", "finish_date", "crews", "branch", "moved_days"),
        *(f"costs_{field.name}" for field in pb.Costs.DESCRIPTOR.fields),
    ),
)
