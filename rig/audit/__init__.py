"""The public name of `rig.results.audit`."""
