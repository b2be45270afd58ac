"""OPC UA. `address` and `certificates` can be imported without loading asyncua."""

import logging

# asyncua logs every fault that we report anyway and, when debugging, every request with its password.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
