"""The clock, the cycle, the workers, the write gate and the handover."""
