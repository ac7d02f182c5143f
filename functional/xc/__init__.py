"""What a functional is: fitted coefficients, a published name, or an enhancement factor.

This defines and loads functionals. `scf` runs them.
"""

from xcforge.functional.xc.description import Description, ExactExchange
from xcforge.functional.xc.enhancement import LIEB_OXFORD_UNPOLARISED, MU_GRADIENT_EXPANSION, EnhancedExchange
from xcforge.functional.xc.fitted import Functional
from xcforge.functional.xc.libxc_parts import correlation_code, exchange_code, part_names
from xcforge.functional.xc.protocol import BaseFunctional
from xcforge.functional.xc.published import AnyFunctional, Published, load_functional, with_mbd
