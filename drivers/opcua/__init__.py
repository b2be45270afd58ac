"""OPC UA. Only `address` may be imported without loading asyncua."""
