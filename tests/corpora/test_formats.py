import gzip
import random
import re

import pytest

from data_prep.formats import intervals
from data_prep.formats.elan import read_eaf
from data_prep.formats.stm import read_stm
from data_prep.formats.textgrid import read_textgrid
from speechbrain_ext.data.files import read_text
from speechbrain_ext.errors import UserError

LABELS = [(0, 1.1, ""), (1.1, 4.2, 'één "twee" ! 3 [4] <exists>\nvijf')]
LONG = """File type = "ooTextFile"
Object class = "TextGrid"

xmin = 0
xmax = 9
tiers? <exists>
size = 2
item []:
    item [1]:
        class = "IntervalTier"
        name = "V60012"
        xmin = 0 ! 5 "comments"
        xmax = 9
        intervals: size = 2
        intervals [1]:
            xmin=0
            xmax=11e-1
            text=""
        intervals [ 2 ]:
            xmin = 1.1
            xmax = 4.2
            text = "één ""twee"" ! 3 [4] <exists>
vijf"
    item [2]:
        class = "TextTier"
        name = "tones"
        xmin = 0
        xmax = 9
        points: size = 1
        points [1]:
            number = 2.5
            mark = "H*"
"""


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_every_way_of_saving_a_textgrid_reads_alike(put, short_textgrid, encoding):
    for text in (LONG, short_textgrid({"V60012": LABELS})):
        for raw in (text.encode(encoding), text.replace("\n", "\r\n").encode(encoding)):
            for content in (raw, gzip.compress(raw)):
                tier = read_textgrid(put("a.ort", content))[0]
                assert (tier.name, tier.intervals) == ("V60012", LABELS)


def test_points_are_intervals_of_no_length(put):
    assert read_textgrid(put("a", LONG))[1].intervals == [(2.5, 2.5, "H*")]


def test_real_textgrids_match_a_line_by_line_reading(samples):
    files = [f for f in (samples / "textgrids").rglob("*.TextGrid") if "text =" in read_text(f)]
    assert len(files) > 2
    for file in files:
        pattern = r'xmin = (\S+)\s+xmax = (\S+)\s+text = "([^"]*)"'
        expected = [(float(a), float(b), c) for a, b, c in re.findall(pattern, read_text(file))]
        assert [i for tier in read_textgrid(file) for i in tier.intervals] == expected


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("size = 2\n        intervals", "size = 3\n        intervals", "line 25.*number here"),
        ("size = 1", "size = 0", "line 31.*more intervals"),
        ('"H*"', "", "end of the file"),
        ('"TextGrid"', '"Pitch"', "not a TextGrid"),
    ],
)
def test_a_broken_textgrid_is_refused_with_its_line(put, old, new, message):
    with pytest.raises(UserError, match=message):
        read_textgrid(put("a", LONG.replace(old, new)))


def test_the_size_limit_holds_after_unpacking(put, monkeypatch):
    monkeypatch.setattr(intervals, "MAX_BYTES", 1000)
    with pytest.raises(UserError, match="more than"):
        read_textgrid(put("a.gz", gzip.compress(b" " * 1001)))


def test_stm(put):
    path = put("a.stm", b";; note\n\nr 1 s 0.5 3.2 <O,F> \xe9\xe9n  <unk>\nr\tA\ts\t4\t5\n")
    assert read_stm(path) == [
        ("r", "1", "s", 0.5, 3.2, ("O", "F"), "één  <unk>"),
        ("r", "A", "s", 4, 5, (), ""),
    ]
    for line in ("r 1 s 3 2 a", "r 1 s nan 2 a", "r 1 0 2 a b", "r 1"):
        with pytest.raises(UserError, match="line 2"):
            read_stm(put("a.stm", f";;\n{line}"))


def test_elan_refuses_entities(put, eaf):
    text = eaf([("t", "speech", "p", [(0, 10, "&x;")])])
    with pytest.raises(UserError, match="DOCTYPE"):
        read_eaf(put("a.eaf", text.replace("?>", '?><!DOCTYPE d [<!ENTITY x "y">]>')))


def test_damaged_files_are_read_or_refused_by_name(put, eaf):
    rng = random.Random(0)
    cases = [
        (read_textgrid, LONG.encode()),
        (read_textgrid, LONG.encode("utf-16")),
        (read_textgrid, gzip.compress(LONG.encode(), mtime=0)),
        (read_stm, b"r 1 s 0.5 3.2 <O,F> goede avond\nr 1 s 4 5 dag\n"),
        (read_eaf, eaf([("t", "speech", "p", [(0, 1500, "čá")])]).encode()),
    ]
    for read, original in cases:
        refused = 0
        for _ in range(150):
            raw = bytearray(original)
            for _ in range(rng.randint(1, 3)):
                at = rng.randrange(len(raw))
                raw[at : at + rng.randint(0, 4)] = rng.choice(
                    [b"", b'"', b"9e999", rng.randbytes(2)]
                )
            try:
                read(put("damaged", bytes(raw)))
            except UserError as error:
                assert "damaged" in str(error)
                refused += 1
        assert refused > 20


def test_one_stray_byte_does_not_turn_utf8_into_latin1(put):
    with pytest.raises(UserError, match="line 2.*UTF-8"):
        read_stm(put("a.stm", "r 1 s 0 1 één\n".encode() + b"r 1 s 1 2 \xe9"))


def test_a_code_page_is_named_or_refused(put, caplog):
    assert read_stm(put("a.stm", "r 1 s 0 1 één".encode("latin-1")))[0].text == "één"
    assert "read as Latin-1" in caplog.text
    with pytest.raises(UserError, match="line 1.*UTF-8"):
        read_stm(put("b.stm", "r 1 s 0 1 привет".encode("cp1251")))
