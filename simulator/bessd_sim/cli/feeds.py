"""The options for all that replay and sweep play beside the grid's recording."""

from typing import TYPE_CHECKING, NamedTuple

from bessd.cli.groups import option_group
from bessd_sim.cli.afrr import AfrrColumn, AfrrFullKw, AfrrPath, set_points_for
from bessd_sim.cli.others import Column, Generation, Load, others_for

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints, Recording
    from bessd.config.site import Site
    from bessd_sim.replay.feeds import Feeds


class FeedOptions(NamedTuple):
    load: Load
    load_column: Column
    generation: Generation
    generation_column: Column
    afrr: AfrrPath
    afrr_column: AfrrColumn
    afrr_full_kw: AfrrFullKw

    def read(self, site: "Site", recording: "Recording", hints: "Hints") -> "Feeds":
        from bessd_sim.replay.feeds import Feeds

        behind = (self.load, self.load_column), (self.generation, self.generation_column)
        return Feeds(
            others_for(site, recording, hints, *behind),
            set_points_for(site, recording, hints, self.afrr, self.afrr_column, self.afrr_full_kw),
        )


with_feeds = option_group("feed_options", FeedOptions.__annotations__, FeedOptions)
