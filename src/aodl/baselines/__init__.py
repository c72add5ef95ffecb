"""The methods that the paper compares AODL with. Their codes Z have any rank: X_s ~ L Z_s R'.

They have AODL's ``fit``, ``encode``, ``decode``, ``impute``, ``transform`` and ``save``.
The other baseline, TGSD, is ``AODL.from_dictionaries`` with ``aodl.dictionaries``.
"""

from aodl.baselines._cmod import CMOD
from aodl.baselines._osubdil import OSubDiL
from aodl.baselines._sedil import SeDiL

__all__ = ["CMOD", "OSubDiL", "SeDiL"]
