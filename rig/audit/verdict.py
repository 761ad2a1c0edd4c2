"""The public name of `rig.results.audit.verdict`."""

from rig.results.audit.verdict import Verdict, verify

__all__ = ["Verdict", "verify"]
