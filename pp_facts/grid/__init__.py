"""From a net to arrays, and from results back to the net."""
