"""What every plot must have: a title, units on its axes, and a legend that names what is drawn."""

import re
from contextlib import contextmanager
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

UNITLESS = {"epoch", "loss"}


@contextmanager
def checked_figures():
    """Check each figure that is saved inside the block. There must be one. Gives them in a list."""
    figures, save = [], Figure.savefig

    def saving(figure, path, **options):
        figures.append(figure)
        save(figure, path, **options)

    with mock.patch.object(Figure, "savefig", saving):
        yield figures
    assert figures
    for figure in figures:
        assert_readable(figure)


def assert_readable(figure):
    assert len(figure.get_suptitle().split()) >= 4, figure.get_suptitle()
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    explained = {text.get_text() for legend in legends for text in legend.get_texts()}
    drawn = set()
    for axes in figure.axes:
        for shared, label in (
            (axes.get_shared_x_axes(), type(axes).get_xlabel),
            (axes.get_shared_y_axes(), type(axes).get_ylabel),
        ):
            peers = [*shared.get_siblings(axes), *_in_line(axes, label is type(axes).get_ylabel)]
            text = label(axes) or max(map(label, peers))
            assert text in UNITLESS or re.search(r"\(.+\)", text), text
        for artist, name in zip(*axes.get_legend_handles_labels(), strict=True):
            assert not isinstance(artist, Line2D) or np.isfinite(artist.get_xydata()).all(1).any(), name
            drawn.add(name)
    assert explained == drawn


def _in_line(axes, row):
    """The panels of its grid in the same row, or else the same column."""
    place = axes.get_subplotspec()
    return [
        other
        for other in axes.figure.axes
        if (spec := other.get_subplotspec()).get_gridspec() is place.get_gridspec()
        and (spec.rowspan == place.rowspan if row else spec.colspan == place.colspan)
    ]
