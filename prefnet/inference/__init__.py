"""The engines: trainers and samplers for any network and any likelihood."""

import numpy as np

# glibc hands freed memory back to the system until it has freed one large block. Without this,
# page faults on the engines' temporary tensors take up to a third of their time.
np.empty(31 * 2**20, dtype=np.uint8)
