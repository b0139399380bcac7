import json

from bidr_geo.formats.provenance import FORMAT, Provenance

STORED = {"product_id": "A", "kind": "F", "target": "TITAN", "format": 1}


def test_a_provenance_reads_with_fewer_or_more_fields_than_this_release_knows():
    provenance = Provenance.from_json(json.dumps(STORED | {"added_later": 1}))
    assert (provenance.product_id, provenance.companions) == ("A", [])


def test_a_provenance_of_a_later_format_is_not_taken_for_ours():
    assert Provenance.from_json(json.dumps(STORED | {"format": FORMAT + 1})) is None


def test_a_provenance_of_the_first_release_has_no_revision_and_no_checksum():
    provenance = Provenance.from_json(json.dumps(STORED))
    assert (provenance.revision, provenance.checksum) == (0, "")
