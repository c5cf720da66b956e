"""Reading a catalogue of conductors."""

import pytest

import feederforge as ff


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("conductor,area_mm2,max_a,r_ohm_per_km,x_ohm_per_km,cost_per_km\n", "catalogue is empty"),
        ("conductor,cost_per_km\nNAYY 4x50,1\n", 'row 2: .* Is it "NAYY 4x50 SE"'),
        (
            "conductor,area_mm2,max_a,r_ohm_per_km,x_ohm_per_km,cost_per_km\nA,1,,1,1,1\n",
            "row 2: max_a is empty",
        ),
    ],
)
def test_a_bad_catalogue_is_refused(suite, tmp_path, table, complaint):
    (tmp_path / "conductors.csv").write_text(table)
    with pytest.raises(ff.InputError, match=complaint):
        suite.load_catalogue(tmp_path)
