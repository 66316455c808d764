"""The vvc-fast command."""
