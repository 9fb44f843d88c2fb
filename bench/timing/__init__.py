"""Speed, latency and limits."""
