"""One look for the plots of all studies: that of bessd's own reports."""

from bessd.analysis.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, new_figure, save_figure

__all__ = ["BLUE", "GREEN", "GREY", "ORANGE", "PURPLE", "RED", "new_figure", "save_figure"]
