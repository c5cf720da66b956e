"""How messages name the user's elements."""

import pytest

from feederforge_services.base.errors import findings


@pytest.mark.parametrize(
    "ids, subject",
    [
        ("a", '"a"'),
        ("ab", '"a" (like "b")'),
        ("abcdefg", '"a" (like "b", "c", "d", "e" and 2 more)'),
    ],
)
def test_a_sentence_about_one_element_serves_for_many(ids, subject):
    (finding,) = findings("code", "Line {each} has no length.", ids)
    assert finding.message == f"Line {subject} has no length."
    assert finding.ids == list(ids)


def test_an_id_that_looks_like_a_placeholder_stays_text():
    (finding,) = findings("code", "{each} is one of {ids}.", ["{ids}", r"{each}\1"])
    assert finding.message == r'"{ids}" (like "{each}\\1") is one of "{ids}", "{each}\\1".'
