"""To be written."""

from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.rules.finding.found import Found
from tuner.views import Frames


def find_formulas(frames: Frames, encoding: Encoding, data: Data) -> list[Found]:
    return []
