"""The tables of a period's works."""

import shutil

import pytest

import feederforge as ff
from tests.support import networks


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(networks.EXAMPLES / "outages", tmp_path / "works")


@pytest.mark.parametrize(
    ("table", "old", "new", "complaint"),
    [
        (
            "rules",
            "apart,Trim trees,Reconductor",
            "then,Test cable,Replace joints",
            r"row \d; .*row \d: .*form a cycle",
        ),
        ("rules", "Trim trees", "Trim hedges", 'rules.csv, row 3: first "Trim hedges" is not in'),
        ("jobs", "Reconductor,4", "Reconductor,13", "jobs.csv, row 4: .* longer than its window"),
        (
            "jobs",
            "2027-03-12",
            "03/12/2027",
            'jobs.csv, row 5: latest_finish is "03/12/2027", which is ambiguous',
        ),
        ("days", "2027-03-02", "2027-03-01", "days.csv, row 3: .* duplicate of row 2"),
    ],
)
def test_a_mistake_is_named_by_its_rows(suite, folder, table, old, new, complaint):
    path = folder / f"{table}.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ff.InputError, match=complaint):
        suite.load_works(folder)


@pytest.mark.parametrize(
    "form",
    ["{0}/03/2027", "3/{0}/2027", "{0}.3.2027", "2027/3/{0} 00:00:00", "{0} Mar 2027", "{1}"],
)
def test_dates_are_read_in_their_common_forms_and_a_missing_one_is_closed(suite, folder, form):
    expected = suite.load_works(folder).message.days
    path = folder / "days.csv"
    text = path.read_text().replace("2027-03-07,0,0.3,0.7,1\n", "")
    for day in range(1, 15):
        text = text.replace(f"2027-03-{day:02}", form.format(day, 46446 + day))
    path.write_text(text)
    read = suite.load_works(folder)
    assert [(day.date, day.crews) for day in read.message.days] == [
        (day.date, day.crews) for day in expected
    ]
    assert list(read.warnings[0].ids) == ["2027-03-07"]


def test_a_numbered_day_that_is_left_out_gets_its_date_from_the_next(suite, tmp_path):
    (tmp_path / "jobs.csv").write_text("job,duration\na,1\n")
    (tmp_path / "days.csv").write_text("day,date,crews\n1,2027-03-01,1\n3,2027-03-08,2\n")
    days = suite.load_works(tmp_path).message.days
    assert [(day.date, day.crews) for day in days] == [
        ("2027-03-01", 1),
        ("2027-03-07", 0),
        ("2027-03-08", 2),
    ]
    (tmp_path / "days.csv").write_text("day,date,crews\n1,2027-03-01,1\n3,2027-03-02,2\n")
    with pytest.raises(ff.InputError, match=r"row 3: date must be .* later"):
        suite.load_works(tmp_path)
