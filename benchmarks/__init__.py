"""Speed, memory and long-run figures."""
