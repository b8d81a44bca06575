"""The reference store and the trail."""
