"""The progress panel of the dashboard.

Dask's own counts the tasks that the scheduler knows at the moment. It has not been given those that wait, it forgets
those that have ended, and a failed single point is to it a success.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from bokeh.document import Document
from bokeh.models import ColumnDataSource, Range1d
from bokeh.plotting import figure
from distributed.dashboard import scheduler as pages

from xcforge.cluster.stages import StageCounts, Stages

_REFRESH_MILLISECONDS = 500
_FEWEST_ROWS = 5
_MOST_ROWS = 12
# The name by which the status page's template places the panel.
_PANEL_NAME = "task_progress"
_GREY = "#e6e6e6"
_BLUE = "#92c5de"
_RED = "#e4735c"


class ProgressPanel:
    """A bar for each of the latest stages: done in blue, failed in red."""

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self._source = ColumnDataSource()
        self._rows = Range1d(start=_FEWEST_ROWS - 0.5, end=-0.5)
        self.figure = figure(
            title="Progress",
            name=_PANEL_NAME,
            x_range=Range1d(start=0, end=1),
            y_range=self._rows,
            tools="",
            toolbar_location=None,
            sizing_mode="stretch_both",
        )
        self.figure.axis.visible = False
        self.figure.grid.visible = False
        self.update()
        bar = partial(self.figure.hbar, source=self._source, y="row", height=0.8, line_alpha=0)
        bar(left=0, right=1, color=_GREY)
        bar(left=0, right="done", color=_BLUE)
        bar(left="done", right="ended", color=_RED)
        text = partial(self.figure.text, source=self._source, y="row", text_baseline="middle", text_font_size="10pt")
        text(x=0.01, text="name", text_color="black")
        text(x=0.99, text="counts", text_color="black", text_align="right")

    def update(self) -> None:
        """Show the present counts."""
        stages = list(self._stages())[-_MOST_ROWS:]
        self._rows.start = max(len(stages), _FEWEST_ROWS) - 0.5
        self._source.data = {
            "row": list(range(len(stages))),
            "name": [stage.name for stage in stages],
            "counts": [stage.counts() for stage in stages],
            "done": [_share(stage, stage.done) for stage in stages],
            "ended": [_share(stage, stage.done + stage.failed) for stage in stages],
        }


def _share(stage: StageCounts, items: int) -> float:
    return items / stage.total if stage.total else stage.fraction


@contextmanager
def showing_stages(stages: Stages) -> Iterator[None]:
    """A scheduler that starts in this context has the panel on its pages in the place of Dask's."""
    applications: dict[str, Any] = pages.applications
    originals = dict(applications)

    def add_panel(document: Document) -> None:
        panel = ProgressPanel(stages)
        document.add_root(panel.figure)
        document.add_periodic_callback(panel.update, _REFRESH_MILLISECONDS)

    def status_page(scheduler: object, extra: object, document: Document) -> None:
        originals["/status"](scheduler, extra, document)
        for root in list(document.roots):
            if root.name == _PANEL_NAME:
                document.remove_root(root)
        add_panel(document)

    applications["/status"] = status_page
    applications["/individual-progress"] = lambda _scheduler, _extra, document: add_panel(document)
    try:
        yield
    finally:
        applications.update(originals)
