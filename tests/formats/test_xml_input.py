"""Files as people save them, damage them or craft them."""

import re

import pytest
from formats.samples import PIPE, PM4PY, PNPRO
from hypothesis import given, settings
from hypothesis import strategies as st

import srn
from srn.translators.formats import render
from srn.translators.xml import tree as xml_tree

both = pytest.mark.parametrize(("text", "extension"), [(PNPRO, "pnpro"), (PIPE, "xml")], ids="ab")


@both
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_line_ends_and_blank_lines(read, text, extension, encoding):
    text = text.replace("down", "arrêt")
    saved = ("\n\n" + text.replace("e-0", "e–0" if encoding != "cp1252" else "e-0")).replace(
        "\n", "\r\n"
    )
    net = read(saved.encode(encoding), extension.upper())
    assert net == read(text, extension)
    assert "arrêt" in net.places


def test_a_declared_code_page_is_heeded(read):
    text = PIPE.replace("ISO-8859-1", "windows-1253").replace("down", "λμ")
    assert "λμ" in read(text.encode("cp1253"), "xml").places


@both
@pytest.mark.parametrize(
    "doctype",
    [
        '<!DOCTYPE a [<!ENTITY x "y"><!ENTITY lam "&x;&x;&x;&x;">]>',
        '<!DOCTYPE a [<!ENTITY lam SYSTEM "{}">]>',
        '<!DOCTYPE a [<!ENTITY % p SYSTEM "{}"> %p;]>',
        '<!DOCTYPE a SYSTEM "{}">',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_refused(read, tmp_path, text, extension, doctype, encoding):
    (other := tmp_path / "other.txt").write_text("private")
    text = text.replace("?>\n", "?>\n" + doctype.format(other.as_uri())).replace("down", "&lam;")
    with pytest.raises(srn.ModelError, match=":2: a DOCTYPE is refused, as an entity"):
        read(text.encode(encoding), extension)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (PNPRO.replace('"Shop"', "“Shop”"), ":3: .*straight quotes"),
        (PNPRO.replace("&gt;", "<"), ":8: .*&lt;"),
        (PNPRO.replace("&gt; 0", "&& True"), ":8: .*&amp;"),
        (PNPRO.partition("<edges>")[0], "<gspn> of line 3 is never closed"),
        (PNPRO + "<?srn measure?>", ":20: expected"),
        (PIPE, r"end in \.pnml"),
        ("<a>" * 1000, "nested 500 deep"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_xml_gets_a_hint(read, text, message):
    with pytest.raises(srn.ModelError, match=message):
        read(text, "pnpro")


def test_too_many_elements_are_refused(read, monkeypatch):
    monkeypatch.setattr(xml_tree, "MOST_ELEMENTS", 10)
    with pytest.raises(srn.LimitError, match="10 XML elements"):
        read(PIPE, "xml")


PIECES = [
    *("", "0", "-1", "1e999", "9**9**9", "nan", "inf", "0/0", "²", "2.5", ",", "@", ";", "#", "("),
    *("[", "]", "<", "&", '"', "`", "\0", "é", "up", "P0", "N", "place", "transition", "arc"),
    *("IMM", "GEN", "GAMMA", "when", "Max", "steady(1)", "name", "value", "page", "net", " "),
]


@pytest.mark.parametrize("sample", ["pnpro", "pipe", "pm4py", "annex"])
@settings(max_examples=120)
@given(
    edits=st.lists(
        st.tuples(st.randoms(use_true_random=True), st.sampled_from(PIECES)), min_size=1, max_size=3
    )
)
def test_mutated_input_gives_a_net_or_a_located_fault(read, sample, edits):
    text = {"pipe": PIPE, "pm4py": PM4PY}.get(sample, PNPRO)
    if sample == "annex":
        text = render(read(text, "pnpro").with_measures({"m": "steady(up)"}), "pnpro")
    for random, piece in edits:
        pattern = random.choice([r'(?<==")[^"]*', r"(?<=>)[^<\n]+(?=</)", r"\w+", r".+\n", "."])
        match = random.choice(list(re.finditer(pattern, text)) or [re.match("", text)])
        text = text[: match.start()] + piece + text[match.end() :]
    try:
        net = read(text, "pnml" if sample in ("pipe", "pm4py") else "pnpro")
    except srn.ModelError as error:
        assert all(fault.file and (fault.line or "\0" in text) for fault in error.faults)
    else:
        assert net.places or net.transitions


@pytest.mark.parametrize(
    ("text", "extension", "message"),
    [
        ('<net id="0" netclass="eDSPN"/>', "xml", "TimeNET.*1 / delay"),
        ('<?xml version="1.0"?>\n<net netclass="eDSPN"/>', "tn", "TimeNET"),
        ('<tpn-editor xmlns="http://www.oris-tool.org"/>', "xpn", "ORIS.*srn new net"),
        ('<Snoopy version="2"/>', "xpn", "Snoopy"),
        ("<workspaceElements/>", "pnml", "CPN Tools"),
        ("|0|\n|\nf 0 2 0 2 0 0 0\n", "net", "GreatSPN.*PNPRO"),
        ("|256\n%\n|\n", "def", "GreatSPN.*PNPRO"),
        ("net a\ntr t0 p0 -> p1\n", "net", "Tina"),
    ],
)
def test_another_tools_file_is_told_the_way_here(read, text, extension, message):
    with pytest.raises(srn.ModelError, match=message) as caught:
        read(text, extension)
    assert "rename" not in str(caught.value)
