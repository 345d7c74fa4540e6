from datetime import datetime

import openpyxl
import pytest

from apnealab.databases.subject_table import read_table
from apnealab.errors import ApnealabError
from apnealab.formats.cells import Text, sheets

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.fixture
def write(tmp_path):
    def write(content):
        (path := tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("padding", [0, 512])
def test_invisible_characters_and_padding_do_not_hide_the_encoding(write, encoding, padding):
    text = "night,person\nn1,a\xa0\nn2,\u200bb"
    assert Text.of(write(f"{text}\n".encode(encoding) + bytes(padding))).content == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("rows", [1, 100_000])
@pytest.mark.parametrize("word", ["Sättigung", "Núñez", "µV", "Apnø"])
def test_one_accent_among_numbers_is_read_right(write, encoding, rows, word):
    text = "1;95\n" * rows + f"{word};1"
    assert Text.of(write(f"{text}\r\n\x1a".encode(encoding))).content == text


def test_a_quoted_cell_may_have_line_breaks_and_stray_quotes_swallow_nothing(write):
    path = write('n1,"snores,\n""loudly""",54\nn2,5 ft 10",41\nn3,6 ft 1",67\nn4,"open,30\nn5,,20\n')
    assert list(next(sheets(path)).rows()) == [
        ["n1", 'snores, "loudly"', "54"],
        [],
        ["n2", '5 ft 10"', "41"],
        ["n3", '6 ft 1"', "67"],
        ["n4", "open,30"],
        ["n5", "", "20"],
    ]


def test_a_workbook_keeps_its_places_its_whole_numbers_and_a_stamp_at_midnight(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([])
    book.active.append([None, 900001, 0.95, datetime(2024, 3, 6)])
    book.create_sheet()
    book.save(path := tmp_path / "book.xlsx")
    assert [list(sheet.rows()) for sheet in sheets(path)] == [[[], ["", "900001", "0.95", "2024-03-06 00:00:00"]], []]


def test_a_comma_in_a_name_cannot_move_a_subjects_facts(write):
    with pytest.raises(ApnealabError, match="line 2 has 4 cells, and the header has 3"):
        read_table(write("night,person,age\nn1,Lee, Ann,54\n"))


def test_an_age_in_full_width_digits_is_a_number(write):
    [row] = read_table(write("night,person,age\nn1,a,\uff17\uff0e\uff15\n")).rows
    assert row.listing.facts == {"age": 7.5}
