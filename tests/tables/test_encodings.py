"""Legacy code pages are read rightly, or the doubt is stated."""

import pytest

import feederforge as ff
from tests.support.table_files import messages


def read(suite, folder, name, saved_in, **reading):
    text = f"id,kind,x,y\n{name},substation,0,0\nMill,load,100,0\n"
    (folder / "points.csv").write_bytes(text.encode(saved_in))
    return suite.load_site(folder, **reading)


@pytest.mark.parametrize(
    ("name", "code_page"),
    [
        ("Wrocław", "cp1250"),
        ("Łomża", "cp1250"),
        ("Müllerstraße", "cp1252"),
        ("Ærøskøbing", "cp1252"),
        ("Подстанция", "cp1251"),
        ("城东变电站", "gbk"),
    ],
)
def test_a_code_page_is_told_from_the_bytes_and_said(suite, tmp_path, name, code_page):
    site = read(suite, tmp_path, name, code_page)
    assert site.message.points[0].id == name
    assert f'gives "{name}"' in messages(site.warnings, "assumed_encoding")


@pytest.mark.parametrize(
    ("name", "code_page"), [("Třebíč", "windows-1250"), ("Şişli", "cp1254"), ("Αθήνα", "cp1253")]
)
def test_the_user_settles_a_code_page_that_the_bytes_do_not_show(suite, tmp_path, name, code_page):
    assert messages(read(suite, tmp_path, name, code_page).warnings, "assumed_encoding")
    site = read(suite, tmp_path, name, code_page, encoding=code_page)
    assert site.message.points[0].id == name and not site.warnings


def test_a_unicode_file_stays_so_beside_one_that_needs_a_code_page(suite, tmp_path):
    site = read(suite, tmp_path, "Třebíč", "utf-8", encoding="cp1250")
    assert site.message.points[0].id == "Třebíč"


@pytest.mark.parametrize("encoding", ["klingon", "base64", "punycode", "a\0"])
def test_what_is_no_encoding_is_refused(suite, tmp_path, encoding):
    with pytest.raises(ff.InputError, match="is not an encoding"):
        read(suite, tmp_path, "S", "ascii", encoding=encoding)


def test_a_refusal_that_a_wrong_code_page_may_have_caused_says_so(suite, tmp_path):
    (tmp_path / "routes.csv").write_text("from_id,to_id\nTřebíč,Mill\n", encoding="utf-8")
    with pytest.raises(ff.InputError, match=r"(?s)is not in .* is not Unicode"):
        read(suite, tmp_path, "Třebíč", "cp1250", routes=tmp_path)
