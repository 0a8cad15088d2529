"""Studies: many runs of one scenario. A sweep varies its keys, and a comparison its protocol.

Both are a `Grid` of points times seeds, which `execution.carry_out` runs.
"""

from hetsync.studies.comparison_result import Comparison
from hetsync.studies.folder import is_study
from hetsync.studies.start import compare, open_study, sweep
from hetsync.studies.sweep_result import Sweep

__all__ = ["Comparison", "Sweep", "compare", "is_study", "open_study", "sweep"]
