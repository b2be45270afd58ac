"""History, checkpoints, alarms and replay."""
