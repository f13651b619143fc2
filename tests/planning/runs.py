"""What the tests of limits, checkpoints and workers share."""

import itertools
from pathlib import Path

import pp_facts as pf
from pp_facts.analysis import appraisal
from pp_facts.investment.sizing import Sizer

SAMPLES = Path(__file__).parents[1] / "data" / "formats"
SMALL = {"devices": pf.Candidates("tcsc", [0, 1, 3]), "max_devices": 2, "economics": None}


def same(a, b):
    return (
        a.devices.equals(b.devices)
        and a.history.equals(b.history)
        and a.objective == b.objective
        and a.evaluations == b.evaluations
    )


def count_scores(monkeypatch, then=lambda count: None):
    """The counter's next number is one more than the plans that the search has scored. No limit is relaxed."""
    monkeypatch.setattr(appraisal, "binding_notes", lambda *_: [])
    counter, score = itertools.count(1), Sizer.score

    def counted(self, plan, *arguments):
        then(next(counter) if plan else 0)
        return score(self, plan, *arguments)

    monkeypatch.setattr(Sizer, "score", counted)
    return counter
