"""After a flight: logs, fused maps and reports."""
