"""All that exists only so that checkpoints of versions 1 and 2 can be replayed."""
