"""Test systems from the literature, and a reader for MATPOWER case files."""

from pp_facts.networks.matpower import from_matpower

__all__ = ["from_matpower"]
