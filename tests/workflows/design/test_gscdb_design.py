"""The published design on GSCDB."""

from pathlib import Path

from xcforge.workflows import preview_study

FOLDER = Path(__file__).resolve().parents[3] / "validation" / "gscdb"


def test_the_published_terms_still_serve_the_search(gscdb, tmp_path, monkeypatch):
    monkeypatch.setattr("xcforge.workflows.planning.plan.load_database", lambda *_, **__: gscdb)
    preview = preview_study(FOLDER / "search-small.toml", tmp_path / "out", workers=1)
    assert preview["reactions"] == {"train": 2516, "test": 0, "holdout": 0}
    assert (preview["to_compute"], preview["later_at_most"], preview["core_hours"]["single_points"]) == (0, 0, 0)
