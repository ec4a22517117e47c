"""The explorer's panels as a Matplotlib figure."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from xtiming.viz.dashboards.sheets import Sheet
from xtiming.viz.labels import for_matplotlib
from xtiming.viz.maps import Cells
from xtiming.viz.print import paper
from xtiming.viz.print.maps import draw_map
from xtiming.viz.print.spectra import draw_content


def sheets_figure(sheets: Mapping[str, Sheet | Cells], title: str) -> Figure:
    """Laid out as on screen."""
    figure, columns = paper.new_figure(8.5, lambda inches: 0.58 * inches), 1 + (len(sheets) > 2)
    axes = figure.subplots(len(sheets) // columns, columns, squeeze=False).ravel()
    for ax, sheet in zip(axes, sheets.values(), strict=True):
        paper.style(ax)
        if isinstance(sheet, Cells):
            draw_map(ax, sheet)
            paper.set_axis(ax, "x", None, sheet.x.label)
            continue
        draw_content(ax, sheet.content, bool(sheet.keys))
        for colour, spans in sheet.spans.items():
            for span in spans:
                ax.axvspan(*span, color=colour, alpha=0.3, lw=0, zorder=0)
        paper.set_axis(ax, "x", None, sheet.content.curves[0].bins.label)
        paper.heading(ax, sheet.title, sheet.notice)
    figure.suptitle(for_matplotlib(title), **paper.font(8))
    return figure
