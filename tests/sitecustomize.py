"""Makes a deprecation that quinn causes an error, in every Python that the tests start.

Python imports a module of this name as it starts, after it has read any ``-W ignore``.
"""

import warnings

# A warning is blamed on the deprecated call's caller, except by scikit-learn, which blames itself.
BLAMED = r"(quinn|sklearn)(\.|$)"

# The warnings of pandas and Matplotlib derive from these.
for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
    warnings.filterwarnings("error", category=category, module=BLAMED)
