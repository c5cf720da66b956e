"""Each day of a schedule is judged on the snapshots of its own date."""

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1 import maintenance_pb2 as pb
from tests.support.operating import series
from tests.support.outcomes import codes


@pytest.fixture
def spur(suite, ring):
    table = ring / "branches.csv"
    table.write_text(table.read_text().replace("L4,C,S,0.6,0.45,0\n", ""))
    return suite.load_network(ring)


def schedule(suite, network, dates, hours=72):
    """Take the line to a load of 900 kW out for one day. The second of three is the lightest."""
    works = pb.Works(days=[{"crews": 1, "date": date} for date in dates])
    works.jobs.add(id="a", duration_days=1, branch="L3")
    load = np.repeat([0.9, 0.3, 0.6], 24)
    profiles = ff.Profiles(series=series(hours, start="2027-03-01", load_factors=load[:hours]))
    return suite.schedule(ff.Works(works), network=network, profiles=profiles)


@pytest.mark.parametrize("year", [2027, 2029])
def test_the_outage_goes_to_the_lightest_day(suite, spur, year):
    result = schedule(suite, spur, [f"{year}-03-0{day}" for day in (1, 2, 3)])
    assert result.jobs[0].start_day == 2
    assert result.outages[0].unserved_kw == pytest.approx(270)
    assert ("assumed_days" in codes(result)) == (year != 2027)


def test_days_without_dates_have_the_mean_of_all_snapshots(suite, spur):
    result = schedule(suite, spur, ["", ""])
    assert result.outages[0].unserved_kw == pytest.approx(540)
    assert "assumed_days" in codes(result)


@pytest.mark.parametrize("hours", [48, 49, 60])
def test_a_day_that_the_profiles_lack_in_whole_or_part_is_refused(suite, spur, hours):
    with pytest.raises(ff.InputError, match='the whole of "2027-03-03"'):
        schedule(suite, spur, ["2027-03-02", "2027-03-03"], hours)


def test_profiles_of_a_few_hours_are_named_as_partial(suite, spur):
    assert "partial_days" in codes(schedule(suite, spur, ["2027-03-01"], hours=3))
    assert "partial_days" not in codes(schedule(suite, spur, ["2027-03-01"], hours=24))
