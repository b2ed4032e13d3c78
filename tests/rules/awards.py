"""Awards in the drawn cases, and a model of them that is written from the manual."""

import random
from itertools import pairwise

from bessd.control.plant.commands import Action, Command
from bessd.control.services.awards import Award

SOLD_KINDS = ("afrr", "fcr_ce", "fcr_n", "ffr", "gb_dm")


class Trading(random.Random):
    """It has a stream of its own, so it leaves the other draws of a seed as they are."""

    def terms(self, entry):
        if entry["kind"] in SOLD_KINDS:
            if "windows" not in entry and self.random() < 0.5:
                entry["awarded"] = True
            if self.random() < 0.15:
                entry["charge_management"] = "external"
        return entry

    def commands(self, site, epoch_s, duration_s):
        offered = [entry for entry in site.services if getattr(entry, "awarded", False)]
        for at_s in [0.0, *[self.uniform(0, duration_s) for _ in range(2)]] if offered else ():
            awards = []
            for entry in offered:
                edges_s = sorted(epoch_s + duration_s * self.uniform(-0.3, 1.3) for _ in range(4))
                for span_s in pairwise(edges_s):
                    share = self.choice([0.0, 1.0, self.uniform(0.1, 1), self.uniform(0.1, 1)])
                    awards.append(Award(entry.kind, *span_s, share * entry.capacity_kw))
            party = "trader" if site.parties and at_s else ""
            yield at_s, Command(Action.AWARD, party=party, awards=tuple(awards))


class Awarded(list):
    """Every award that was accepted, the newest last."""

    @staticmethod
    def suit(command, site):
        most_kw = {e.kind: e.capacity_kw for e in site.services if getattr(e, "awarded", False)}
        return all(award.capacity_kw <= most_kw.get(award.service, -1) for award in command.awards)

    def sold_kw(self, site, wall_s):
        """Of each awarded service, by its kind."""
        won_kw = {a.service: a.capacity_kw for a in self if a.start_s <= wall_s < a.end_s}
        offered = [entry for entry in site.services if getattr(entry, "awarded", False)]
        return {e.kind: min(won_kw.get(e.kind, 0.0), e.capacity_kw) for e in offered}
