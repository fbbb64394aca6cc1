"""The public scratch project, with ways to look at what a sweep stored."""

import json

from skilltrial.testing import ScratchProject


class Scratch(ScratchProject):
    def results(self, skill):
        return json.loads((self.root / "evals" / skill / "results.json").read_text())

    def trial_folders(self):
        return sorted(p.parent for p in self.root.glob(".skilltrial/runs/**/result.json"))
